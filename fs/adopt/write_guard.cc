#include "fs/adopt/write_guard.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>

#include <thread>

#include "fs/adopt/placeholder.h"
#include "fs/control/mount_table.h"
#include "ftl/volume/paths.h"

namespace alphafs::adopt {

void WriteGuard::Mount() {
  const absl::StatusOr<Node> beneath = Node::Open(AT_FDCWD, from_, from_);
  if (!beneath.ok() || !HasNote(*beneath)) return;
  const std::string place = beneath->pinned();
  mounted_ = mount(place.c_str(), place.c_str(), nullptr, MS_BIND, nullptr) == 0;
  const absl::StatusOr<Node> above = Node::Open(AT_FDCWD, from_, from_);
  if (!mounted_ || !above.ok() || !HasNote(*above)) return;
  mount(nullptr, above->pinned().c_str(), nullptr, MS_REMOUNT | MS_BIND | MS_RDONLY, nullptr);
}

WriteGuard::~WriteGuard() {
  if (!mounted_) return;
  Remove(from_);
  Remove(to_);
}

// The kernel refuses to rename a mount point only to those who see the mount. So the call is made
// by a thread with a mount namespace of its own, from which it has removed the guard.
int WriteGuard::Move(absl::FunctionRef<int()> rename) {
  if (!mounted_) return rename();
  int error = EBUSY;
  std::thread([&] {
    if (unshare(CLONE_NEWNS) == 0 &&
        mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0 &&
        umount2(from_.c_str(), MNT_DETACH | UMOUNT_NOFOLLOW) == 0) {
      error = rename();
    }
  }).join();
  if (error != EBUSY) return error;
  Remove(from_);
  return rename();
}

void WriteGuard::Remove(const std::string& path) {
  const std::optional<MountEntry> guard = FindMount(path).value_or(std::nullopt);
  if (guard && !guard->is_fuse() && !guard->is_whole() && PathExists(Join(path, kNoteName))) {
    umount2(path.c_str(), MNT_DETACH | UMOUNT_NOFOLLOW);
  }
}

}  // namespace alphafs::adopt
