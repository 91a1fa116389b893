// RocksDB, as a store that changes only by whole checkpoints. Thread-safe.
//
// Its write-ahead log is off and nothing is written to it between checkpoints, so whenever it
// chooses to flush, it cannot get ahead of the log.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "ftl/map/key_value.h"
#include "ftl/options.h"

namespace rocksdb {
class DB;
class WriteBatch;
}  // namespace rocksdb

namespace alphafs {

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
  };

  // `on_failure` is called for an error in RocksDB's background work, and for a failed read, which
  // can leave a change half applied.
  static absl::StatusOr<std::unique_ptr<Database>> Open(
      const Storage& storage, Mode mode, std::function<void(const absl::Status&)> on_failure = {});
  ~Database();

  absl::StatusOr<std::optional<std::string>> Get(absl::string_view key) const;
  // Calls `found` with the index and the value of each of the sorted `keys` that it can read.
  void GetMany(absl::Span<const std::string> keys,
               const std::function<void(size_t, absl::string_view)>& found) const;
  // Up to `limit` pairs, in order, from `first` up to and without `end`.
  absl::StatusOr<std::vector<KeyValue>> Scan(absl::string_view first, absl::string_view end,
                                             size_t limit) const;
  // Atomic, and durable when it returns.
  absl::Status Commit(Batch& batch);

  uint64_t bytes_written() const;

 private:
  class Listener;
  Database() = default;

  std::shared_ptr<Listener> listener_;
  std::unique_ptr<rocksdb::DB> db_;
};

}  // namespace alphafs
