#include "ftl/state/space_account.h"

#include "ftl/base/check.h"

namespace alphafs {

SpaceAccount::SpaceAccount(const Geometry& geometry, uint64_t charged_bytes)
    : capacity_bytes_(geometry.capacity()),
      reserve_bytes_(geometry.reserve()),
      used_bytes_(charged_bytes) {}

uint64_t SpaceAccount::Limit(Claim claim) const {
  constexpr uint64_t kEighthsOfReserve[] = {0, 1, 2, 4, 6, 8};  // In the order of Claim.
  return capacity_bytes_ + reserve_bytes_ * kEighthsOfReserve[static_cast<size_t>(claim)] / 8;
}

bool SpaceAccount::Reserve(uint64_t bytes, Claim claim) {
  if (bytes == 0) return true;
  const uint64_t limit = Limit(claim);
  for (uint64_t used = used_bytes_; bytes <= limit && used <= limit - bytes;) {
    if (!used_bytes_.compare_exchange_weak(used, used + bytes)) continue;
    reserved_bytes_ += bytes;
    return true;
  }
  return false;
}

void SpaceAccount::Settle(uint64_t reserved, int64_t charged) {
  // Releasing a reservation twice would let the volume accept more than it can hold. The charges
  // start from a figure in the map, which may be damaged, so nothing is asserted about them.
  const uint64_t reserved_before = reserved_bytes_.fetch_sub(reserved);
  ALPHAFS_CHECK(reserved <= reserved_before);
  used_bytes_ += charged - reserved;
}

}  // namespace alphafs
