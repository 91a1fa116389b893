#include "ftl/volume/withheld_superblocks.h"

#include <cstring>
#include <utility>

#include "ftl/base/status.h"
#include "ftl/format/superblock.h"

namespace alphafs {

absl::Status WithheldSuperblocks::Read(uint64_t offset, absl::Span<char> buffer) {
  RETURN_IF_ERROR(device_.Read(offset, buffer));
  MutexLock lock(mutex_);
  for (const auto& [place, block] : withheld_) {
    if (Extent{offset, buffer.size()}.Overlaps({place, kBlockSize})) {
      std::memcpy(buffer.data() + (place - offset), block.data(), kBlockSize);
    }
  }
  return absl::OkStatus();
}

absl::Status WithheldSuperblocks::Write(uint64_t offset,
                                        absl::Span<const absl::string_view> parts) {
  if (parts.size() != 1 || !DecodeSuperblock(parts.front()).ok()) {
    return device_.Write(offset, parts);
  }
  Buffer block(kBlockSize);
  std::memcpy(block.data(), parts.front().data(), kBlockSize);
  MutexLock lock(mutex_);
  withheld_[offset] = std::move(block);
  return absl::OkStatus();
}

absl::Status WithheldSuperblocks::Release() {
  RETURN_IF_ERROR(device_.Flush());
  MutexLock lock(mutex_);
  for (const auto& [offset, block] : withheld_) {
    RETURN_IF_ERROR(device_.Write(offset, {block.view()}));
  }
  withheld_.clear();
  return device_.Flush();
}

}  // namespace alphafs
