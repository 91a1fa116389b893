#include "ftl/check/copies.h"

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/parts.h"

namespace alphafs {
namespace {

// The copies of the slot that was being written.
constexpr uint64_t kRootsThatACutCanTear = 2;

std::string CountedBlocks(uint64_t count) {
  return absl::StrCat(count, count == 1 ? " block" : " blocks");
}

}  // namespace

absl::StatusOr<MapDamage> CompareCopies(Device& device, const CheckProgress& progress) {
  ASSIGN_OR_RETURN(const Superblock volume, ReadUsableSuperblock(device, Intent::kRead));
  if (!volume.geometry.holds_map()) return MapDamage{};
  if (progress) progress("Comparing the copies of the map", 0, 0);
  ASSIGN_OR_RETURN(const auto store, MapStore::Open(device, volume));
  return store->Scrub();
}

void NoteLostBlocks(const MapDamage& damage, Problems& problems) {
  if (damage.lost_blocks == 0) return;
  problems.Add({"the map has lost both copies of " + CountedBlocks(damage.lost_blocks),
                "rebuild it from the rest"});
}

void NoteBadCopies(const MapDamage& damage, bool was_closed, Problems& problems) {
  if (damage.bad_copies > 0) {
    problems.Add({"the map has lost one copy of " + CountedBlocks(damage.bad_copies),
                  "restore it from the other"});
  }
  if (damage.bad_roots > (was_closed ? 0 : kRootsThatACutCanTear)) {
    problems.Add({absl::StrCat("the map's root has lost ", damage.bad_roots, " of its 4 copies"),
                  "restore that from another"});
  }
}

void MendCopies(Ftl& ftl) { PartsOf(ftl).store->Scrub(); }

}  // namespace alphafs
