#include "ftl/device/fat.h"

#include <linux/magic.h>
#include <sys/vfs.h>

#include "ftl/base/status.h"
#include "ftl/base/text.h"

namespace alphafs {
namespace {

constexpr uint32_t kExfatMagic = 0x2011bab0;  // The kernel's headers have it from Linux 5.17 on.

bool HostHasMagic(int fd, uint32_t magic) {
  struct statfs host = {};
  return fstatfs(fd, &host) == 0 && static_cast<uint32_t>(host.f_type) == magic;
}

}  // namespace

bool AllocatesByWriting(int fd) {
  return HostHasMagic(fd, MSDOS_SUPER_MAGIC) || HostHasMagic(fd, kExfatMagic);
}

absl::Status CheckFatLimit(int fd, uint64_t length) {
  if (length < 4 * kGiB || !HostHasMagic(fd, MSDOS_SUPER_MAGIC)) return absl::OkStatus();
  return Error(EFBIG, "its filesystem is FAT, where a file has to be smaller than 4 GiB",
               "choose a --size of at most 4095M, or give alphafs the whole partition");
}

}  // namespace alphafs
