// Every release has to pass this with the volumes as they are.
#include <gtest/gtest.h>
#include <sys/sysmacros.h>

#include <set>

#include "fs/check/checker.h"
#include "fs/core/acl.h"
#include "ftl/format/keys.h"
#include "ftl/map/database.h"
#include "ftl/recovery/log_tail.h"
#include "tests/compat/archive.h"
#include "tests/compat/v1_contents.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test::v1 {
namespace {

std::unique_ptr<SimVolume> Load(absl::string_view name) {
  return LoadArchive(absl::StrCat(ALPHAFS_VOLUMES, "/v1-", name, ".zst"));
}

void ExpectContents(Filesystem& filesystem, const std::string& in) {
  const Tree tree(filesystem);
  for (const char* codec : {"none", "lz4", "zstd"}) {
    EXPECT_TRUE(tree.Read(in + codec) == Text(codec, 3 * kPage + 500)) << codec;
  }
  EXPECT_TRUE(tree.Read(in + "zeros") == std::string(2 * kPage, '\0'));
  EXPECT_TRUE(tree.Read(in + "cut") == Text("cut", 5000) + std::string(4000, '\0'));
  EXPECT_TRUE(tree.Read(in + "extents") ==
              Text("extents", 4 * kPage).replace(kPage, 2 * kPage, 2 * kPage, '\0'));
  EXPECT_EQ(tree.StatOf(in + "extents").st_blocks, 6 * 8);
  OpenFile& far = *Must(filesystem.files().Open(tree.Find(in + "far")));
  EXPECT_EQ(Must(filesystem.files().ReadString(far, kFarOffset - 1, 9)), std::string("\0far", 4));
  filesystem.files().Close(far);
}

void ExpectNames(Filesystem& filesystem, const std::string& in) {
  const Tree tree(filesystem);
  EXPECT_EQ(Must(filesystem.names().ReadLink(tree.Find(in + "symlink"))), "../somewhere");
  EXPECT_EQ(tree.StatOf(in + "fifo").st_mode, S_IFIFO | 0600);
  EXPECT_EQ(tree.StatOf(in + "socket").st_mode, S_IFSOCK | 0600);
  EXPECT_EQ(tree.StatOf(in + "char").st_rdev, makedev(1, 3));
  EXPECT_EQ(tree.StatOf(in + "block").st_rdev, makedev(259, 70'000));
  EXPECT_EQ(tree.Find(in + kOddName), tree.Find(in + "none"));
  EXPECT_EQ(tree.StatOf(in + "none").st_nlink, 2);

  Attributes& attributes = filesystem.attributes();
  EXPECT_EQ(Must(attributes.GetXattr(tree.Find(in + "acl"), kDefaultAclName)), AclBytes());
  EXPECT_EQ(Must(attributes.GetXattr(tree.Find(in + "acl/heir"), kAccessAclName)), AclBytes());
  const Stat owned = tree.StatOf(in + "owned");
  EXPECT_EQ(std::tuple(owned.st_mode, owned.st_uid, owned.st_gid),
            std::tuple(S_IFREG | 06750U, 70'000U, 80'000U));
  EXPECT_EQ(std::pair(owned.st_mtim.tv_sec, owned.st_mtim.tv_nsec),
            std::pair(kLongAgo.tv_sec, kLongAgo.tv_nsec));
  EXPECT_EQ(Must(attributes.GetXattr(InoOf(owned), "user.note")), Text("note", 300));
  EXPECT_EQ(Must(attributes.GetXattr(InoOf(owned), "trusted.empty")), "");
}

void ExpectEverything(Filesystem& filesystem) {
  const Tree tree(filesystem);
  for (const std::string directory : {"old/", "new/"}) {
    SCOPED_TRACE(directory);
    ExpectContents(filesystem, directory);
    ExpectNames(filesystem, directory);
  }
  EXPECT_EQ(
      tree.List("new"),
      (std::vector<std::string>{"acl", "block", "char", "cut", "extents", "far", "fifo", "lz4",
                                "none", "owned", "socket", "symlink", "zeros", "zstd", kOddName}));
  EXPECT_TRUE(tree.Read("old/churn") == Text("churn", kChurnPages * kPage));
  EXPECT_ERRNO(tree.TryRead("damaged"), EIO);
  EXPECT_EQ(filesystem.ftl().geometry().size, kGrownSize);
}

class Version1Test : public testing::TestWithParam<const char*> {};

TEST_P(Version1Test, IsConsistentAndHasItsOneDamagedFile) {
  const CheckReport report = Must(CheckVolume(Load(GetParam())->storage(), {.scrub = true}));
  EXPECT_EQ(report.ToString(), "inode 19 '/damaged' is damaged\n");
  EXPECT_EQ(report.was_closed, GetParam() == std::string("closed"));
  EXPECT_EQ(report.inodes, 37);
}

TEST_P(Version1Test, HoldsWhatWasPutThereAndCanBeUsedFurther) {
  const auto volume = Load(GetParam());
  ExpectEverything(*Must(volume->Mount(SimVolume::SmallCache(), {.read_only = true})));
  {
    const auto filesystem = Must(volume->Mount());
    EXPECT_EQ(filesystem->Stats().inodes, 35) << "the two orphans should be gone";
    for (int round = 0; round < 8; ++round) {
      Tree(*filesystem).Write("more", Dice(round).Bytes(kMiB));
      Must(filesystem->SyncAll());
      Must(filesystem->ftl().Clean());
    }
    Must(filesystem->Close());
  }
  ExpectEverything(*Must(volume->Mount()));
  EXPECT_EQ(Must(CheckVolume(volume->storage())).ToString(), "");
}

INSTANTIATE_TEST_SUITE_P(Frozen, Version1Test, testing::Values("closed", "cut-off"));

TEST(Version1, TheLogToReplayHasEveryRecordTypeCodecAndStream) {
  const auto volume = Load("cut-off");
  const Superblock superblock = Must(ReadSuperblock(volume->device()));
  const auto database = Must(Database::Open(volume->storage(), Database::Mode::kReadOnly));
  const std::string checkpoint = Must(database->Get(MakeKey(kCheckpointKey))).value_or("");
  LogTail tail(volume->device(), superblock, Must(DecodeCheckpoint(superblock, checkpoint)));
  tail.Find([](const Bundle&) {});
  std::set<RecordType> types;
  std::set<uint32_t> codecs;
  std::set<uint32_t> streams;
  Must(tail.Replay([&](const Bundle& bundle) {
    streams.insert(bundle.header.stream);
    for (const Record& record : bundle.records) {
      types.insert(record.type);
      codecs.insert(uint32_t{record.entry.codec});
    }
    return absl::OkStatus();
  }));
  EXPECT_EQ(types.size(), 9);
  EXPECT_EQ(codecs.size(), 3);
  EXPECT_EQ(streams.size(), 4);
}

}  // namespace
}  // namespace alphafs::test::v1
