#include "cache/share/tenant_table.h"

#include <algorithm>

namespace alphafs {

TenantTable::TenantTable() {
  entries_.push_back({.name = std::string(kOverflowTenant)});
  slots_.emplace(kOverflowTenant, 0);
}

TenantId TenantTable::FindOrAdd(absl::string_view name) {
  if (const auto known = slots_.find(name); known != slots_.end()) {
    entries_[known->second].last_seen = ticks_;
    return entries_[known->second].id;
  }
  TenantSlot slot = entries_.size();
  uint32_t id = slot;
  if (slot < kTenantSlots) {
    entries_.emplace_back();
  } else {
    const auto oldest =
        std::ranges::min_element(entries_.begin() + 1, entries_.end(), {}, &Entry::last_seen);
    if (ticks_ - oldest->last_seen < kRecycleTicks) return entries_[0].id;
    slots_.erase(oldest->name);
    slot = oldest - entries_.begin();
    id = static_cast<uint32_t>(oldest->id) + kGeneration;
  }
  entries_[slot] = {.name = std::string(name), .id = TenantId{id}, .last_seen = ticks_};
  slots_.emplace(name, slot);
  return entries_[slot].id;
}

}  // namespace alphafs
