// RocksDB, as a store that changes only by whole checkpoints. Thread-safe.
//
// Its write-ahead log is off and nothing is written to it between checkpoints, so whenever it
// chooses to flush, it cannot get ahead of the log.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "ftl/format/root.h"
#include "ftl/map/key_value.h"
#include "ftl/options.h"

namespace rocksdb {
class DB;
class Env;
struct Options;
class WriteBatch;
}  // namespace rocksdb

namespace alphafs {

class Compactor;
class MapStore;

// The options that every map is opened with.
rocksdb::Options BoundedOptions(const FtlMemory& memory = {});

class Database {
 public:
  enum class Mode : uint8_t { kCreate, kReadWrite, kReadOnly };

  class Batch {
   public:
    Batch();
    ~Batch();
    void Put(absl::string_view key, absl::string_view value);
    void Delete(absl::string_view key);
    // Merges an encoded Chunk into the key's value; see Chunk::Overlay.
    void Overlay(absl::string_view key, absl::string_view chunk);

   private:
    friend class Database;
    std::unique_ptr<rocksdb::WriteBatch> batch_;
    std::map<std::string, std::optional<std::string>> lone_keys_;  // See spares.h.
  };

  // `on_failure` is called for an error in RocksDB's background work, and for a failed read, which
  // can leave a change half applied.
  using OnFailure = std::function<void(const absl::Status&)>;
  // `store` has to outlive the database.
  static absl::StatusOr<std::unique_ptr<Database>> Open(MapStore& store, Mode mode,
                                                        OnFailure on_failure = {},
                                                        const FtlMemory& memory = {});
  // For format 1, whose map is a directory of the host.
  static absl::StatusOr<std::unique_ptr<Database>> Open(const Storage& storage, Mode mode,
                                                        OnFailure on_failure = {},
                                                        const FtlMemory& memory = {});
  ~Database();

  absl::StatusOr<std::optional<std::string>> Get(absl::string_view key) const;
  // Calls `found` with the index and the value of each of the sorted `keys` that it can read.
  void GetMany(absl::Span<const std::string> keys,
               const std::function<void(size_t, absl::string_view)>& found) const;
  // Up to `limit` pairs, in order, from `first` up to and without `end`.
  absl::StatusOr<std::vector<KeyValue>> Scan(absl::string_view first, absl::string_view end,
                                             size_t limit) const;
  // Atomic, and durable when it returns. `live_bytes` are the table bytes (see MapCost) of all that
  // the map holds afterwards, if they are known.
  absl::Status Commit(Batch& batch, std::optional<uint64_t> live_bytes = std::nullopt);

  // Makes a table of `batch` and empties that, but commits nothing. CommitFiles does.
  absl::Status Stage(Batch& batch);

  // As in Compactor. Only for a map in a store that is open for writing.
  absl::Status MergeIfDue();
  absl::StatusOr<std::vector<SegmentPair>> ShrinkTo(uint64_t bytes);

  uint64_t bytes_written() const;

 private:
  class Listener;
  Database();
  absl::Status Start(rocksdb::Options& options, const std::string& path, Mode mode);

  MapStore* store_ = nullptr;  // Null for format 1, as are the environment and the compactor.
  std::unique_ptr<rocksdb::Env> environment_;
  std::shared_ptr<Listener> listener_;
  std::unique_ptr<rocksdb::DB> db_;
  std::unique_ptr<Compactor> compactor_;
};

}  // namespace alphafs
