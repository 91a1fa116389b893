// The key-value store as it is now: the changes since the last checkpoint, which are kept in
// memory, on top of the database.
//
// Thread-safe, and no lock is held while the database is read.
#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/status/statusor.h"
#include "ftl/base/mutex.h"
#include "ftl/map/database.h"

namespace alphafs {

class KeyStore {
 public:
  // With `live_bytes`, which are those of `database`, the store keeps that figure up to date.
  explicit KeyStore(const Database& database, std::optional<uint64_t> live_bytes = std::nullopt)
      : database_(database), counts_(live_bytes.has_value()), live_bytes_(live_bytes.value_or(0)) {}

  absl::StatusOr<std::optional<std::string>> Get(absl::string_view key) const;
  absl::StatusOr<std::vector<KeyValue>> Scan(absl::string_view first, absl::string_view end,
                                             size_t limit) const;
  // No value deletes the key. Calls must not overlap.
  void Set(absl::string_view key, std::optional<absl::string_view> value);

  // The memory that changes since the last Freeze take up.
  size_t changed_bytes() const;
  // Table bytes (see MapCost): of the live keys that came through Set, and of those changes.
  uint64_t live_table_bytes() const { return live_bytes_; }
  uint64_t changed_table_bytes() const { return changed_table_bytes_; }
  // Only for repairs.
  void set_live_table_bytes(uint64_t bytes) { live_bytes_ = bytes; }

  // The three steps of a checkpoint, which one thread takes at a time: set the changes aside, copy
  // them out while new ones go on, and forget them once the database has them.
  void Freeze();
  void SaveFrozen(Database::Batch& batch) const;
  void Thaw();

 private:
  using Changes = absl::btree_map<std::string, std::optional<std::string>>;

  // The changes from `first` up to `end`. If there are more than `limit`, it lowers `end`.
  Changes ChangesIn(absl::string_view first, std::string& end, size_t limit) const;

  const Database& database_;
  const bool counts_;
  std::atomic<uint64_t> live_bytes_;
  std::atomic<uint64_t> changed_table_bytes_ = 0;
  mutable Mutex mutex_;
  Changes active_ ABSL_GUARDED_BY(mutex_);
  // Never null. Shared, so that SaveFrozen can read it without holding the lock.
  std::shared_ptr<const Changes> frozen_ ABSL_GUARDED_BY(mutex_) = std::make_shared<Changes>();
  size_t changed_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace alphafs
