// Every release has to pass this with the volumes as they are.
#include <gtest/gtest.h>
#include <sys/sysmacros.h>

#include <set>

#include "fs/check/checker.h"
#include "fs/core/acl.h"
#include "ftl/format1/upgrade.h"
#include "ftl/recovery/log_tail.h"
#include "tests/compat/archive.h"
#include "tests/compat/contents.h"
#include "tests/support/ftl_internals.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test::frozen {
namespace {

std::unique_ptr<SimVolume> Load(absl::string_view name) {
  return LoadArchive(absl::StrCat(ALPHAFS_VOLUMES, "/", name, ".zst"));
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

// `version` is that of the format that the volume was made in.
void ExpectEverything(Filesystem& filesystem, uint32_t version) {
  const Tree tree(filesystem);
  for (const std::string directory : {"old/", "new/"}) {
    SCOPED_TRACE(directory);
    ExpectContents(filesystem, directory);
    ExpectNames(filesystem, directory);
  }
  std::vector<std::string> names = tree.List("new");
  if (version > 1) {
    EXPECT_EQ(filesystem.ftl().superblock().label, kLabel);
    for (const char* path : {"old/patched", "new/patched"}) {
      EXPECT_TRUE(tree.Read(path) == PatchedText()) << path;
    }
    std::erase(names, "patched");
  }
  EXPECT_EQ(names, (std::vector<std::string>{"acl", "block", "char", "cut", "extents", "far",
                                             "fifo", "lz4", "none", "owned", "socket", "symlink",
                                             "zeros", "zstd", kOddName}));
  EXPECT_TRUE(tree.Read("old/churn") == Text("churn", kChurnPages * kPage));
  EXPECT_ERRNO(tree.TryRead("damaged"), EIO);
  EXPECT_EQ(filesystem.ftl().geometry().size, kGrownSize);
}

struct Frozen {
  std::string name() const { return absl::StrCat("v", version, closed ? "-closed" : "-cut-off"); }
  uint64_t inodes() const { return version == 1 ? 37 : 39; }

  uint32_t version = 0;
  bool closed = false;
};

void PrintTo(const Frozen& frozen, std::ostream* out) { *out << frozen.name(); }

class FrozenTest : public testing::TestWithParam<Frozen> {
 protected:
  void ExpectOneDamagedFile(bool was_closed) {
    const CheckReport report = Must(CheckVolume(volume_->storage(), {.scrub = true}));
    EXPECT_EQ(report.ToString(), "inode 19 '/damaged' is damaged\n");
    EXPECT_EQ(report.was_closed, was_closed);
    EXPECT_EQ(report.inodes, GetParam().inodes());
  }

  void ExpectContentsThroughFurtherUse() {
    const uint32_t version = GetParam().version;
    ExpectEverything(*Must(volume_->Mount(SimVolume::SmallCache(), {.read_only = true})), version);
    {
      const auto filesystem = Must(volume_->Mount());
      EXPECT_EQ(filesystem->Stats().inodes, GetParam().inodes() - 2)
          << "the orphans should be gone";
      for (int round = 0; round < 8; ++round) {
        Tree(*filesystem).Write("more", Dice(round).Bytes(kMiB));
        Must(filesystem->SyncAll());
        Must(filesystem->ftl().Clean());
      }
      Must(filesystem->Close());
    }
    ExpectEverything(*Must(volume_->Mount()), version);
    EXPECT_EQ(Must(CheckVolume(volume_->storage())).ToString(), "");
  }

  uint32_t VersionNow() { return Must(ReadSuperblock(volume_->device())).version(); }

  const std::unique_ptr<SimVolume> volume_ = Load(GetParam().name());
};

TEST_P(FrozenTest, IsConsistentAndHasItsOneDamagedFile) { ExpectOneDamagedFile(GetParam().closed); }

TEST_P(FrozenTest, HoldsWhatWasPutThereAndCanBeUsedFurther) {
  ExpectContentsThroughFurtherUse();
  EXPECT_EQ(VersionNow(), GetParam().version);
}

TEST_P(FrozenTest, HoldsTheSameAfterAnUpgrade) {
  EXPECT_EQ(Must(format1::Upgrade(volume_->storage())), GetParam().version < kFormatVersion);
  volume_->map().Settle();
  volume_->map().Poke({});
  EXPECT_EQ(VersionNow(), kFormatVersion);
  ExpectOneDamagedFile(/*was_closed=*/true);
  ExpectContentsThroughFurtherUse();
}

INSTANTIATE_TEST_SUITE_P(, FrozenTest,
                         testing::Values(Frozen{1, true}, Frozen{1, false}, Frozen{2, true},
                                         Frozen{2, false}));

class FrozenLogTest : public testing::TestWithParam<uint32_t> {};

TEST_P(FrozenLogTest, HasEveryRecordTypeCodecAndStreamToReplay) {
  const auto volume = Load(Frozen{GetParam(), false}.name());
  const Superblock superblock = Must(ReadSuperblock(volume->device()));
  LogTail tail(volume->device(), superblock, Must(LastCheckpointOf(volume->storage())));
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
  EXPECT_EQ(types.size(), GetParam() == 1 ? 9 : 10);
  EXPECT_EQ(codecs.size(), 3);
  EXPECT_EQ(streams.size(), 4);
}

INSTANTIATE_TEST_SUITE_P(, FrozenLogTest, testing::Values(1, 2));

}  // namespace
}  // namespace alphafs::test::frozen
