// An O_PATH descriptor of something in the daemon's own filesystem. Not thread-safe.
//
// It may outlast every mount and user. Closing it then ends the filesystem, and on a fuseblk mount
// the kernel makes the thread that closes it wait until the daemon has closed the volume. The
// daemon would wait for itself, so it leaves the last close to a thread that nothing depends on.
#pragma once

#include <optional>
#include <utility>

#include "ftl/base/unique_fd.h"

namespace alphafs {

class InsideFd {
 public:
  InsideFd() = default;
  // `fuseblk_connection` is the descriptor of /dev/fuse, or absent for a plain mount.
  InsideFd(UniqueFd fd, std::optional<int> fuseblk_connection)
      : fd_(std::move(fd)), fuseblk_connection_(fuseblk_connection) {}
  InsideFd(InsideFd&&) = default;
  InsideFd& operator=(InsideFd&& other) noexcept {
    std::swap(fd_, other.fd_);
    std::swap(fuseblk_connection_, other.fuseblk_connection_);
    return *this;
  }
  ~InsideFd();

  const UniqueFd& fd() const { return fd_; }
  bool valid() const { return fd_.valid(); }

 private:
  UniqueFd fd_;
  std::optional<int> fuseblk_connection_;
};

}  // namespace alphafs
