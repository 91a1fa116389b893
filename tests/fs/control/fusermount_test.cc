#include "fs/control/fusermount.h"

#include <gtest/gtest.h>
#include <sys/stat.h>

#include <cstdlib>
#include <fstream>

#include "tests/support/status_macros.h"
#include "tests/support/temp_dir.h"

namespace alphafs {
namespace {

// Leaves only an empty directory in PATH, for a test to put a script there.
class FusermountTest : public testing::Test {
 protected:
  FusermountTest() { setenv("PATH", (directory_ / "").c_str(), /*overwrite=*/1); }
  ~FusermountTest() override { setenv("PATH", old_path_.c_str(), /*overwrite=*/1); }

  absl::Status UnmountWith(const char* script, bool lazy = false) {
    const std::string program = directory_ / "fusermount3";
    std::ofstream(program) << "#!/bin/sh\n" << script;
    chmod(program.c_str(), 0755);
    return UnmountWithFusermount(directory_ / "mnt", lazy);
  }

  const std::string old_path_ = getenv("PATH") != nullptr ? getenv("PATH") : "";
  test::TempDir directory_;
};

TEST_F(FusermountTest, TheExitCodeDecides) {
  EXPECT_OK(UnmountWith("echo warning >&2; [ \"$1 $2 ${3##*/}\" = '-u -- mnt' ]"));
  EXPECT_OK(UnmountWith("[ $1 = -uz ]", /*lazy=*/true));
  EXPECT_EQ(ErrnoOf(UnmountWith("exit 1")), EPERM);
}

TEST_F(FusermountTest, ARefusalComesBackOnOneLine) {
  EXPECT_EQ(UnmountWith("printf 'first\\nsecond\\n' >&2; exit 1").message(), "first; second");
  EXPECT_EQ(ErrnoOf(UnmountWith("echo 'Device or resource busy' >&2; exit 1")), EBUSY);
}

TEST_F(FusermountTest, AMissingProgramComesWithAdvice) {
  const absl::Status status = UnmountWithFusermount(directory_ / "mnt", /*lazy=*/false);
  EXPECT_EQ(status.message(), "fusermount3 is missing; install the package fuse3");
  EXPECT_TRUE(HasAdvice(status));
}

}  // namespace
}  // namespace alphafs
