#include "ftl/format1/halves.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"

namespace alphafs::format1 {

std::optional<std::string> HalvesOutOfStep(const Superblock& superblock,
                                           const Checkpoint& checkpoint) {
  const uint64_t of_map = checkpoint.number;
  const uint64_t of_data = superblock.checkpoint;
  if (of_map == of_data || of_map == of_data + 1) return std::nullopt;
  return absl::StrCat(of_map < of_data ? "map/ is older than data" : "data is older than map/",
                      " (checkpoints ", std::min(of_map, of_data), " and ",
                      std::max(of_map, of_data), ")");
}

absl::Status CatchUp(Device& device, Superblock& superblock, Checkpoint& checkpoint) {
  if (superblock.checkpoint < checkpoint.number) {
    superblock.checkpoint = checkpoint.number;
    RETURN_IF_ERROR(WriteSuperblock(device, superblock));
  }
  checkpoint.number = superblock.checkpoint;
  return absl::OkStatus();
}

absl::Status NameInSuperblocks(Device& device, Superblock superblock, const Checkpoint& checkpoint,
                               bool has_patched_pages) {
  superblock.checkpoint = checkpoint.number;
  superblock.incompatible_features = checkpoint.closed && !has_patched_pages ? 0 : kPatchesFeature;
  return WriteSuperblock(device, superblock);
}

}  // namespace alphafs::format1
