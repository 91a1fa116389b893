#include "fs/control/mount_table.h"

#include <fcntl.h>
#include <gtest/gtest.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include <cstddef>
#include <fstream>

#include "absl/strings/str_cat.h"
#include "tests/support/status_macros.h"
#include "tests/support/temp_dir.h"

namespace alphafs {
namespace {

class MountTableTest : public testing::Test {
 protected:
  void WriteTable(const std::string& text) { std::ofstream(process_ / "mountinfo") << text; }

  std::vector<MountEntry> Parse(const std::string& text) {
    WriteTable(text);
    return ReadMountTable(process_ / "").value();
  }

  // The flags of a mount with these options of its own and of its filesystem.
  uint64_t Flags(absl::string_view mount, absl::string_view filesystem) {
    return Parse(absl::StrCat("1 0 0:5 / /m ", mount, " - fuse v ", filesystem, "\n")).at(0).flags;
  }

  test::TempDir process_;
};

TEST_F(MountTableTest, ReadsEveryFieldInTheKernelsOrder) {
  const std::vector<MountEntry> table = Parse(
      "90 28 0:51 /part /mnt rw,relatime shared:7 master:2 - fuse.alphafs /srv/volume "
      "rw,user_id=1000,group_id=4294967294,default_permissions\n"
      "28 1 259:300 / / rw,relatime - ext4 /dev/vda rw\n");
  ASSERT_EQ(table.size(), 2);
  EXPECT_EQ(table[0].device, makedev(0, 51));
  EXPECT_EQ(table[0].root, "/part");
  EXPECT_EQ(table[0].mountpoint, "/mnt");
  EXPECT_EQ(table[0].type, "fuse.alphafs");
  EXPECT_EQ(table[0].source, "/srv/volume");
  EXPECT_EQ(table[0].owner, 1000);
  EXPECT_EQ(table[0].group, 4294967294);
  EXPECT_EQ(table[1].device, makedev(259, 300));
  EXPECT_EQ(table[1].owner, 0);
}

TEST_F(MountTableTest, NamesComeBackExactly) {
  const std::pair<std::string, std::string> escaped_and_plain[] = {
      {R"(/a\040b\011c\012d)", "/a b\tc\nd"},
      {R"(/a\134040\134)", R"(/a\040\)"},
      {R"(/\043a#)", "/#a#"},
      {R"(/a\040-\040b)", "/a - b"},
      {R"(/a\040(deleted))", "/a (deleted)"},
      {"/a//deleted", "/a//deleted"},
      {"/a,b=\"c\r\xff", "/a,b=\"c\r\xff"},
      {"/x/../y/", "/x/../y/"},
      {"LABEL=\"a\"", "LABEL=\"a\""},
      {"none", "none"},
      {"/dev/root", "/dev/root"},
      {"/dev/root!/dev/root!!", "/dev/root!/dev/root!!"},
  };
  for (const auto& [name, plain] : escaped_and_plain) {
    const std::vector<MountEntry> table =
        Parse(absl::StrCat("1 0 0:5 ", name, " ", name, " rw - fuse.", name, " ", name, " rw\n"));
    ASSERT_EQ(table.size(), 1) << name;
    EXPECT_EQ(table[0].root, plain);
    EXPECT_EQ(table[0].mountpoint, plain);
    EXPECT_EQ(table[0].type, "fuse." + plain);
    EXPECT_EQ(table[0].source, plain);
  }
}

TEST_F(MountTableTest, ASourceMayBeEmpty) {
  const std::vector<MountEntry> table = Parse("1 0 0:5 / /m rw - fuse  rw,user_id=7\n");
  ASSERT_EQ(table.size(), 1);
  EXPECT_EQ(table[0].source, "");
  EXPECT_EQ(table[0].owner, 7);
}

TEST_F(MountTableTest, FlagsAreThoseThatARemountHasToRepeat) {
  EXPECT_EQ(Flags("rw", "rw"), MS_STRICTATIME);
  EXPECT_EQ(Flags("ro,relatime", "rw"), MS_RDONLY | MS_RELATIME);
  EXPECT_EQ(Flags("rw,noatime", "ro"), MS_RDONLY | MS_NOATIME);
  EXPECT_EQ(Flags("rw,nosuid,nodev,noexec,nodiratime,relatime,nosymfollow", "rw"),
            MS_NOSUID | MS_NODEV | MS_NOEXEC | MS_NODIRATIME | MS_RELATIME | MS_NOSYMFOLLOW);
  EXPECT_EQ(Flags("rw,relatime", "rw,sync,dirsync,lazytime,errors=remount-ro,user_id=0"),
            MS_RELATIME | MS_SYNCHRONOUS);
}

TEST_F(MountTableTest, MalformedLinesAreSkipped) {
  EXPECT_TRUE(Parse("").empty());
  const std::vector<MountEntry> table = Parse(
      "1 0 0:5 / /short\n"
      "2 0 device / /a rw - fuse v rw\n"
      "3 0 0:5 / /b rw - fuse v rw,user_id=me\n"
      "4 0 0:5 / /sound rw - fuse v rw\n");
  ASSERT_EQ(table.size(), 1);
  EXPECT_EQ(table[0].mountpoint, "/sound");
}

// Kills this process if it examines a path in any other way than by opening it.
bool ForbidPathLookups() {
  std::vector<sock_filter> filter = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr))};
  const uint32_t calls[] = {SYS_readlinkat, SYS_faccessat, SYS_statx,
                            SYS_statfs,     SYS_getcwd,
#ifdef __x86_64__
                            SYS_readlink,   SYS_access,    SYS_stat,
                            SYS_lstat,      SYS_newfstatat
#endif
  };
  for (const uint32_t call : calls) {
    filter.push_back(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1));
    filter.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS));
  }
  filter.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW));
  const sock_fprog program = {static_cast<uint16_t>(filter.size()), filter.data()};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0;
}

TEST_F(MountTableTest, ReadingLooksUpNoPath) {
  WriteTable(
      "1 0 8:1 / / rw - ext4 /dev/root rw\n"
      "2 1 0:5 / /mnt rw - fuse.alphafs /srv/volume rw\n");
  const auto read_tables = [&] {
    return ForbidPathLookups() && ReadMountTable(process_ / "").value().size() == 2 &&
           ReadMountTable().ok();
  };
  EXPECT_EXIT(_exit(read_tables() ? 0 : 1), testing::ExitedWithCode(0), "");
}

TEST_F(MountTableTest, APathIsOpenedOnlyOnTheExpectedDevice) {
  const std::string path = process_ / ".";
  struct stat info = {};
  ASSERT_EQ(stat(path.c_str(), &info), 0);
  EXPECT_OK(OpenOnDevice(path, info.st_dev, O_DIRECTORY).status());
  EXPECT_EQ(ErrnoOf(OpenOnDevice(process_ / "missing", info.st_dev, 0).status()), ENOENT);
  const absl::Status covered =
      OpenMountpoint({.device = info.st_dev + 1, .mountpoint = path}).status();
  EXPECT_EQ(ErrnoOf(covered), EXDEV);
  EXPECT_EQ(covered.message(), "cannot reach '" + path + "': another filesystem covers it");
}

}  // namespace
}  // namespace alphafs
