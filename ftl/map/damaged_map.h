// Reads what is left of a map in which some blocks have no good copy. It writes nothing. Not
// thread-safe.
//
// A key's value is *in doubt* if a lost block may have held it, or a newer value, or its deletion.
// That is just when RocksDB's own lookup fails: it searches from the newest run to the oldest, and
// passes over a table whose filter rules the key out.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "ftl/store/map_store.h"

namespace rocksdb {
class DB;
class Env;
class SstFileReader;
}  // namespace rocksdb

namespace alphafs {

class DamagedMap {
 public:
  struct Lookup {
    bool in_doubt = false;
    std::optional<std::string> value;  // None if there is no such key, or if it is in doubt.
  };

  // `store` has to outlive the map, and must not change meanwhile.
  static absl::StatusOr<std::unique_ptr<DamagedMap>> Open(MapStore& store);
  ~DamagedMap();

  Lookup Find(absl::string_view key) const;
  // Visits in order each key from `first` up to `end` that has a value in some readable block, even
  // an outdated one. An empty `end` lies beyond all keys.
  absl::Status ForEachKey(absl::string_view first, absl::string_view end,
                          absl::FunctionRef<absl::Status(const std::string&)> visit) const;
  // False if a lost block may have held a key from `first` up to `end`.
  bool IsIntact(absl::string_view first, absl::string_view end) const;

  // The names of the tables that the map consists of. A crash can leave others in the store.
  std::vector<std::string> Tables() const;
  // Not OK if a read has failed that Open could still make. No answer can be trusted then.
  absl::Status failure() const;

 private:
  struct Losses;
  class Files;

  DamagedMap();
  void FindLostBlocks(MapStore& store);
  void OpenEachTable();
  absl::Status OpenDatabase();

  std::unique_ptr<Losses> losses_;
  std::unique_ptr<rocksdb::Env> store_environment_;
  std::unique_ptr<rocksdb::Env> failing_environment_;   // A read of a lost block fails.
  std::unique_ptr<rocksdb::Env> skipping_environment_;  // It gives a block without keys.
  std::vector<std::unique_ptr<rocksdb::SstFileReader>> tables_;
  std::unique_ptr<rocksdb::DB> db_;
};

}  // namespace alphafs
