#include "ftl/volume/identify.h"

#include <memory>

#include "ftl/base/status.h"
#include "ftl/device/buffer.h"
#include "ftl/device/signatures.h"

namespace alphafs {

std::string DescribeForeignContents(FileDevice& device) {
  const Buffer first(kBlockSize);
  const bool starts_as_volume =
      device.Read(0, first.span()).ok() && DecodeSuperblock(first.view()).ok();
  // Beyond the second superblock lie users' files, whose bytes may look like any signature.
  return DescribeSignature(device.path(), starts_as_volume ? kSuperblockOffsets[1] : UINT64_MAX);
}

absl::StatusOr<Superblock> PeekSuperblock(const std::string& path) {
  ASSIGN_OR_RETURN(const std::unique_ptr<FileDevice> device, FileDevice::OpenShared(path));
  ASSIGN_OR_RETURN(Superblock superblock, ReadSuperblock(*device));
  const std::string foreign = DescribeForeignContents(*device);
  if (!foreign.empty()) return Error(EMEDIUMTYPE, Quote(path) + " holds " + foreign);
  return superblock;
}

}  // namespace alphafs
