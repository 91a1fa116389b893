#include "ftl/map/key_store.h"

#include <algorithm>
#include <utility>

#include "ftl/base/check.h"
#include "ftl/base/status.h"
#include "ftl/format/map_cost.h"

namespace alphafs {
namespace {

constexpr size_t kBytesPerChange = 128;  // In memory, beyond those of its key and value.
constexpr size_t kMinChangesPerRound = 64;

std::string KeyAfter(const std::string& key) { return key + '\0'; }

}  // namespace

absl::StatusOr<std::optional<std::string>> KeyStore::Get(absl::string_view key) const {
  {
    MutexLock lock(mutex_);
    if (const auto change = active_.find(key); change != active_.end()) return change->second;
    if (const auto change = frozen_->find(key); change != frozen_->end()) return change->second;
  }
  return database_.Get(key);
}

KeyStore::Changes KeyStore::ChangesIn(absl::string_view first, std::string& end,
                                      size_t limit) const {
  Changes changes;
  MutexLock lock(mutex_);
  for (const Changes* layer : {&active_, frozen_.get()}) {
    size_t taken = 0;
    for (auto it = layer->lower_bound(first); it != layer->end() && it->first < end; ++it) {
      changes.insert(*it);
      if (++taken == limit) end = KeyAfter(it->first);
    }
  }
  return changes;
}

absl::StatusOr<std::vector<KeyValue>> KeyStore::Scan(absl::string_view first, absl::string_view end,
                                                     size_t limit) const {
  std::vector<KeyValue> pairs;
  // Deletions can hide all that one round finds, so it may take several.
  for (std::string from(first); pairs.size() < limit && from < end;) {
    const size_t round = std::max(limit - pairs.size(), kMinChangesPerRound);
    std::string until(end);
    Changes merged = ChangesIn(from, until, round);
    ASSIGN_OR_RETURN(std::vector<KeyValue> stored, database_.Scan(from, until, round));
    if (stored.size() == round) until = KeyAfter(stored.back().key);
    for (KeyValue& pair : stored) merged.try_emplace(std::move(pair.key), std::move(pair.value));
    for (auto& [key, value] : merged) {
      if (key >= until || pairs.size() == limit) break;
      if (value) pairs.push_back({key, *std::move(value)});
    }
    from = std::move(until);
  }
  return pairs;
}

void KeyStore::Set(absl::string_view key, std::optional<absl::string_view> value) {
  const auto table_bytes = [&](const auto& with) {
    return with ? MapCost::OfLiveKey(key, with->size()) : MapCost::OfKey(key.size());
  };
  if (counts_) {
    // If the old value cannot be read, the count comes out too high, which is safe.
    const std::optional<std::string> old = Get(key).value_or(std::nullopt);
    if (old) live_bytes_ -= std::min<uint64_t>(live_bytes_, table_bytes(old));
    if (value) live_bytes_ += table_bytes(value);
  }

  MutexLock lock(mutex_);
  const auto [change, added] = active_.try_emplace(std::string(key));
  changed_table_bytes_ += table_bytes(value) - (added ? 0 : table_bytes(change->second));
  if (added) changed_bytes_ += kBytesPerChange + key.size();
  if (change->second) changed_bytes_ -= change->second->size();
  change->second.reset();
  if (value) changed_bytes_ += change->second.emplace(*value).size();
}

size_t KeyStore::changed_bytes() const {
  MutexLock lock(mutex_);
  return changed_bytes_;
}

void KeyStore::Freeze() {
  MutexLock lock(mutex_);
  ALPHAFS_CHECK(frozen_->empty());
  frozen_ = std::make_shared<Changes>(std::exchange(active_, {}));
  changed_bytes_ = 0;
  changed_table_bytes_ = 0;
}

void KeyStore::SaveFrozen(Database::Batch& batch) const {
  std::shared_ptr<const Changes> frozen;
  {
    MutexLock lock(mutex_);
    frozen = frozen_;
  }
  for (const auto& [key, value] : *frozen) {
    if (value) {
      batch.Put(key, *value);
    } else {
      batch.Delete(key);
    }
  }
}

void KeyStore::Thaw() {
  // Declared first, so that the saved changes are freed after the lock is released.
  std::shared_ptr<const Changes> saved = std::make_shared<Changes>();
  MutexLock lock(mutex_);
  saved.swap(frozen_);
}

}  // namespace alphafs
