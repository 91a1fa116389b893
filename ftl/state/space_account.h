// The space in use, as df shows it and as ENOSPC is decided. Thread-safe, without a lock.
//
// A page in the log has a *charge* (PageEntry::Charge). A page that has been accepted but is not in
// the log yet has a *reservation* for what it may add to the charges, so that logging it cannot run
// out of space. The space in use is the sum of both.
#pragma once

#include <atomic>
#include <cstdint>

#include "ftl/format/geometry.h"
#include "ftl/options.h"

namespace alphafs {

class SpaceAccount {
 public:
  SpaceAccount(const Geometry& geometry, uint64_t charged_bytes);

  uint64_t used_bytes() const { return used_bytes_; }
  // How far `claim` may raise used_bytes().
  uint64_t Limit(Claim claim) const;

  // Returns false, with nothing reserved, if that would pass the limit.
  bool Reserve(uint64_t bytes, Claim claim);
  // Replaces `reserved` bytes of reservations with what the change has added to the charges. In two
  // steps the pages would count twice for a moment, and another write might be refused for that.
  void Settle(uint64_t reserved, int64_t charged);

 private:
  const uint64_t capacity_bytes_;
  const uint64_t reserve_bytes_;  // See Claim.
  std::atomic<uint64_t> used_bytes_;
  std::atomic<uint64_t> reserved_bytes_ = 0;  // Kept only to check Settle.
};

}  // namespace alphafs
