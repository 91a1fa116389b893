// Presents a MapStore to RocksDB as a filesystem of one directory. Thread-safe.
//
// RocksDB's syncs do nothing here. Its files become durable together, through CommitFiles, and a
// crash looks to it as if its process had been killed at that moment.
#pragma once

#include <memory>

#include "absl/status/status.h"
#include "ftl/store/map_store.h"

namespace rocksdb {
class Env;
}

namespace alphafs {

inline constexpr char kStoreDirectory[] = "/map";

// `store` has to outlive the environment.
std::unique_ptr<rocksdb::Env> NewStoreEnvironment(MapStore& store);

// Makes durable the files that RocksDB needs in order to open the database again.
absl::Status CommitFiles(MapStore& store);

}  // namespace alphafs
