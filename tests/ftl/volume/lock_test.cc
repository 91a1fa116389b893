#include "ftl/volume/lock.h"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include "ftl/base/status.h"
#include "tests/support/status_macros.h"
#include "tests/support/temp_dir.h"

namespace {
bool host_is_nfs = false;
}  // namespace

// Takes the place of the C library's in this program. NFS wants a file open for writing before it
// locks it exclusively.
extern "C" int flock(int fd, int operation) noexcept {  // NOLINT(readability-*)
  struct stat info = {};
  if (host_is_nfs && (operation & LOCK_EX) != 0 && fstat(fd, &info) == 0 && S_ISREG(info.st_mode) &&
      (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDONLY) {
    errno = EBADF;
    return -1;
  }
  return static_cast<int>(syscall(SYS_flock, fd, operation));
}

namespace alphafs {
namespace {

constexpr OpenMode kModes[] = {OpenMode::kReadOnly, OpenMode::kReadWrite};

class LockTest : public testing::Test {
 protected:
  LockTest() { const UniqueFd created(creat(path_.c_str(), 0600)); }
  ~LockTest() override { host_is_nfs = false; }

  absl::StatusOr<Lock> Acquire(OpenMode mode) const { return Lock::Acquire(path_, mode, {}); }

  test::TempDir directory_;
  const std::string path_ = directory_ / "data";
};

TEST_F(LockTest, OnNfsAWriterExcludesAndIsExcludedByEveryone) {
  host_is_nfs = true;
  for (const OpenMode other : kModes) {
    {
      ASSERT_OK_AND_ASSIGN(const Lock writer, Acquire(OpenMode::kReadWrite));
      EXPECT_ERRNO(Acquire(other), EBUSY);
    }
    ASSERT_OK_AND_ASSIGN(const Lock first, Acquire(other));
    EXPECT_ERRNO(Acquire(OpenMode::kReadWrite), EBUSY);
  }
}

// Earlier releases lock through a read-only descriptor.
TEST_F(LockTest, ItExcludesAndIsExcludedByAFlockOnAReadOnlyDescriptor) {
  for (const OpenMode mode : kModes) {
    const UniqueFd plain(open(path_.c_str(), O_RDONLY));
    {
      ASSERT_OK_AND_ASSIGN(const Lock lock, Acquire(mode));
      EXPECT_NE(flock(plain.get(), LOCK_EX | LOCK_NB), 0);
    }
    ASSERT_EQ(flock(plain.get(), LOCK_EX | LOCK_NB), 0);
    EXPECT_ERRNO(Acquire(mode), EBUSY);
  }
}

}  // namespace
}  // namespace alphafs
