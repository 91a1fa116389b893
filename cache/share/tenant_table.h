// Numbers tenants by name and counts their requests, in bounded memory.
//
// When the table is full, a new name takes the place of the tenant that has been idle longest, if
// that is kRecycleTicks or more. Otherwise the name joins the overflow tenant, as does the TenantId
// of a tenant that has been replaced. The Pager owns the table. Not thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/string_view.h"
#include "cache/share/pager.h"

namespace alphafs {

// A tenant's place in the table. The overflow tenant has the first.
using TenantSlot = size_t;
inline constexpr size_t kTenantSlots = kMaxTenants + 1;

class TenantTable {
 public:
  static constexpr uint64_t kRecycleTicks = 60;

  struct Entry {
    std::string name;
    TenantId id{};
    uint64_t hits = 0;
    uint64_t faults = 0;
    uint64_t last_seen = 0;  // In ticks.
  };

  TenantTable();

  TenantId FindOrAdd(absl::string_view name);

  // Returns the slot that `id` stands for now, and records that its tenant has just been seen.
  TenantSlot Touch(TenantId id) {
    TenantSlot slot = static_cast<uint32_t>(id) % kGeneration;
    if (slot >= entries_.size() || entries_[slot].id != id) slot = 0;
    entries_[slot].last_seen = ticks_;
    return slot;
  }

  void Count(TenantSlot slot, bool hit) { ++(hit ? entries_[slot].hits : entries_[slot].faults); }
  void Tick() { ++ticks_; }

  // Indexed by slot.
  const std::vector<Entry>& entries() const { return entries_; }

 private:
  // A TenantId is its slot, plus this much for each time that the slot has been reused.
  static constexpr uint32_t kGeneration = 128;
  static_assert(kTenantSlots <= kGeneration);

  std::vector<Entry> entries_;
  absl::flat_hash_map<std::string, TenantSlot> slots_;
  uint64_t ticks_ = 0;
};

}  // namespace alphafs
