#include "fs/fuse/loop_device.h"

#include <fcntl.h>
#include <linux/loop.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr size_t kMaxMemfdName = 249;
// Another process can take a free device before this one has configured it.
constexpr int kMaxLoopAttempts = 100;

}  // namespace

absl::StatusOr<UniqueFd> OpenEmptyLoopDevice(const std::string& name) {
  const UniqueFd control(open("/dev/loop-control", O_RDWR | O_CLOEXEC));
  if (!control.valid()) return SystemError("cannot open /dev/loop-control");
  const UniqueFd backing(memfd_create(name.substr(0, kMaxMemfdName).c_str(), MFD_CLOEXEC));
  if (!backing.valid()) return SystemError("cannot make a file for a loop device");
  const loop_config config{.fd = static_cast<uint32_t>(backing.get()),
                           .info = {.lo_flags = LO_FLAGS_AUTOCLEAR}};
  for (int attempt = 1;; ++attempt) {
    const int number = ioctl(control.get(), LOOP_CTL_GET_FREE);
    if (number < 0) return SystemError("cannot get a loop device");
    const std::string path = absl::StrCat("/dev/loop", number);
    UniqueFd device(open(path.c_str(), O_RDWR | O_CLOEXEC));
    if (device.valid() && ioctl(device.get(), LOOP_CONFIGURE, &config) == 0) return device;
    const int error = errno;
    const bool taken = error == EBUSY || error == ENXIO;
    if (!taken || attempt == kMaxLoopAttempts) return SystemError("cannot set up " + path, error);
  }
}

}  // namespace alphafs
