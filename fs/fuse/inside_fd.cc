#include "fs/fuse/inside_fd.h"

#include <chrono>
#include <future>
#include <thread>

#include "fs/fuse/private_table.h"
#include "ftl/base/worker.h"
#include "ftl/volume/paths.h"

namespace alphafs {
namespace {

// The mount is busy until the close is over, so it is waited for. One that takes this long is the
// last, and the filesystem is ending.
constexpr std::chrono::milliseconds kMaxWaitForClose{200};

}  // namespace

InsideFd::~InsideFd() {
  if (!valid() || !fuseblk_connection_) return;
  std::promise<void> copied;
  std::promise<void> only_copy_left;
  std::promise<void> closed;
  const std::future<void> has_copied = copied.get_future();
  const std::future<void> has_closed = closed.get_future();
  std::thread([path = PathOfDescriptor(fd_.get()), connection = *fuseblk_connection_,
               copied = std::move(copied), may_close = only_copy_left.get_future(),
               closed = std::move(closed)]() mutable {
    BecomeBackgroundThread("close");
    const int copy = OpenInPrivateTable(path.c_str(), O_PATH, connection);
    copied.set_value();
    may_close.wait();
    syscall(SYS_close, copy);
    closed.set_value();
  }).detach();

  has_copied.wait();
  fd_ = UniqueFd();
  only_copy_left.set_value();
  has_closed.wait_for(kMaxWaitForClose);
}

}  // namespace alphafs
