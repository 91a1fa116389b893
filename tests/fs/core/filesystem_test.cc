#include <fcntl.h>
#include <gtest/gtest.h>
#include <linux/posix_acl.h>
#include <sys/xattr.h>

#include <set>

#include "absl/strings/str_cat.h"
#include "fs/check/checker.h"
#include "fs/core/acl.h"
#include "fs/core/schema.h"
#include "ftl/ftl.h"
#include "tests/support/sim_volume.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

// An ACL that stands for `mode`, and that also allows user 7 whatever the group bits allow.
std::string AclWithUser(mode_t mode) {
  std::string bytes;
  Encoder out(bytes);
  out.Fixed32(2);
  for (const auto& [tag, permissions] : {std::pair<uint32_t, uint32_t>{ACL_USER_OBJ, mode >> 6},
                                         {ACL_USER, 7},
                                         {ACL_GROUP_OBJ, 5},
                                         {ACL_MASK, mode >> 3},
                                         {ACL_OTHER, mode}}) {
    out.Fixed32(tag | (permissions & 7) << 16);
    out.Fixed32(tag == ACL_USER ? 7 : UINT32_MAX);
  }
  return bytes;
}

class FilesystemTest : public testing::Test {
 protected:
  FilesystemTest() {
    Must(volume_->Format(SimVolume::kSmallSegments));
    filesystem_ = Must(volume_->Mount());
  }
  void TearDown() override { EXPECT_EQ(Must(CheckFilesystem(filesystem_->ftl())).ToString(), ""); }

  // Cuts the power, and mounts what is left.
  void Crash() {
    Dice dice(1);
    std::unique_ptr<SimVolume> left = volume_->AfterPowerCut(dice);
    filesystem_ = Must(left->Mount());
    volume_ = std::move(left);
  }
  Tree tree() { return Tree(*filesystem_); }
  Names& names() { return filesystem_->names(); }
  Attributes& attributes() { return filesystem_->attributes(); }
  Files& files() { return filesystem_->files(); }
  Name At(absl::string_view path) { return tree().NameOf(path); }
  mode_t ModeOf(absl::string_view path) { return tree().StatOf(path).st_mode & ALLPERMS; }
  int Rename(absl::string_view from, absl::string_view to, RenameMode mode = RenameMode::kReplace) {
    return ErrnoOf(names().Rename(At(from), At(to), mode));
  }

  std::unique_ptr<SimVolume> volume_ = std::make_unique<SimVolume>(8 * kMiB);
  std::unique_ptr<Filesystem> filesystem_;
};

TEST_F(FilesystemTest, NamesAreRefusedWithTheErrorsOfPosix) {
  const Ino directory = tree().MakeDirectory("d");
  const Ino file = tree().Write("d/f", "x");
  EXPECT_ERRNO(names().Create(At("d"), {S_IFREG}), EEXIST);
  EXPECT_ERRNO(names().Create({file, "x"}, {S_IFREG}), ENOTDIR);
  EXPECT_ERRNO(names().Create(At(std::string(256, 'n')), {S_IFREG}), ENAMETOOLONG);
  EXPECT_OK(names().Create(At(std::string(255, 'n')), {S_IFREG}));
  for (const char* name : {"", "..", "a/b"}) {
    EXPECT_ERRNO(names().Create({kRootIno, name}, {S_IFREG}), EINVAL);
  }
  EXPECT_ERRNO(names().Lookup(At("absent")), ENOENT);
  EXPECT_ERRNO(names().Unlink(At("d")), EISDIR);
  EXPECT_ERRNO(names().RemoveDirectory(At("d")), ENOTEMPTY);
  EXPECT_ERRNO(names().RemoveDirectory(At("d/f")), ENOTDIR);
  EXPECT_ERRNO(names().Link(directory, At("again")), EPERM);
  EXPECT_ERRNO(names().Link(file, At("d")), EEXIST);
  EXPECT_ERRNO(names().ReadLink(file), EINVAL);
}

TEST_F(FilesystemTest, RenameFollowsPosix) {
  for (const char* path : {"a", "a/b", "empty"}) tree().MakeDirectory(path);
  tree().Write("f", "f");
  tree().Link("f", "same");
  EXPECT_EQ(Rename("a", "a/b/c"), EINVAL);
  EXPECT_EQ(Rename("a/b", "a", RenameMode::kExchange), EINVAL);
  EXPECT_EQ(Rename("empty", "a"), ENOTEMPTY);
  EXPECT_EQ(Rename("f", "empty"), EISDIR);
  EXPECT_EQ(Rename("empty", "f"), ENOTDIR);
  EXPECT_EQ(Rename("empty", "a", RenameMode::kNoReplace), EEXIST);
  EXPECT_EQ(Rename("f", "absent", RenameMode::kExchange), ENOENT);
  EXPECT_EQ(Rename("f", "same"), 0);
  EXPECT_EQ(tree().StatOf("f").st_nlink, 2);

  EXPECT_EQ(Rename("a/b", "f", RenameMode::kExchange), 0);
  EXPECT_EQ(tree().Read("a/b"), "f");
  EXPECT_EQ(tree().StatOf("a").st_nlink, 2);
  EXPECT_EQ(Must(names().List(tree().Find("f"), 0, 2))[1].ino, kRootIno);
  EXPECT_EQ(Rename("a", "empty"), 0);
  EXPECT_EQ(tree().List(""), (std::vector<std::string>{"empty", "f", "same"}));
}

TEST_F(FilesystemTest, RandomChangesKeepTheNamespaceConsistent) {
  Dice dice(5);
  std::vector<Ino> inodes = {kRootIno};
  int succeeded = 0;
  const auto any_name = [&] {
    return Name{dice.Percent(30) ? kRootIno : dice.Pick(inodes), dice.OneOf({"a", "b", "c", "d"})};
  };
  for (int step = 0; step < 20'000; ++step) {
    const Name name = any_name();
    const uint64_t choice = dice.Below(10);
    absl::Status status;
    if (choice < 3) {
      const auto made = choice == 0
                            ? names().Link(dice.Pick(inodes), name)
                            : names().Create(name, {dice.OneOf<mode_t>({S_IFDIR, S_IFREG})});
      if (made.ok()) inodes.push_back(InoOf(*made));
      status = made.status();
    } else if (choice < 6) {
      status = choice == 3 ? names().Unlink(name) : names().RemoveDirectory(name);
    } else {
      status = names().Rename(name, any_name(), static_cast<RenameMode>(dice.Below(3)));
    }
    ASSERT_NE(ErrnoOf(status), EIO) << status.message();
    ASSERT_NE(ErrnoOf(status), ESTALE) << "step " << step;
    succeeded += status.ok() ? 1 : 0;
    if (inodes.size() > 12) {
      const auto forgotten = inodes.begin() + dice.Between(1, 12);
      names().Forget(*forgotten);
      inodes.erase(forgotten);
    }
    if (step % 500 == 0) TearDown();
  }
  EXPECT_GT(succeeded, 1000) << "too few changes were possible to show anything";
}

TEST_F(FilesystemTest, AListingGivesEachLastingNameOnceWhateverElseChanges) {
  for (int i = 0; i < 300; ++i) tree().Make(absl::StrCat("old", i), {S_IFIFO});
  std::multiset<std::string> seen;
  for (uint64_t cookie = 0;;) {
    const std::vector<DirEntry> entries = Must(names().List(kRootIno, cookie, 7));
    if (entries.empty()) break;
    for (const DirEntry& entry : entries) seen.insert(entry.name);
    cookie = entries.back().cookie;
    Must(names().Unlink(At(entries.back().name)));
    tree().Make(absl::StrCat("new", seen.size()), {S_IFIFO});
  }
  for (int i = 0; i < 300; ++i) EXPECT_EQ(seen.count(absl::StrCat("old", i)), 1);
}

TEST_F(FilesystemTest, AFileWithoutANameLastsUntilItsLastUse) {
  const Ino ino = tree().Write("f", std::string(20'000, 'x'));
  OpenFile& file = *Must(files().Open(ino));
  Must(names().Lookup(At("f")));
  Must(names().Unlink(At("f")));
  EXPECT_EQ(Must(files().ReadString(file, 19'998, 9)), "xx");
  files().Close(file);
  EXPECT_EQ(Must(attributes().Get(ino)).st_nlink, 0);
  names().Forget(ino);
  EXPECT_ERRNO(attributes().Get(ino), ESTALE);
  EXPECT_EQ(filesystem_->ftl().used_bytes(), 0);
  EXPECT_NE(tree().Write("f", ""), ino);
}

TEST_F(FilesystemTest, ACrashRemovesOrphansButNotATemporaryFileThatWasLinked) {
  const Ino linked = InoOf(Must(names().CreateUnnamed(kRootIno, {S_IFREG})));
  Must(names().Link(linked, At("kept")));
  const Ino orphan = tree().Write("f", std::string(20'000, 'x'));
  for (int i = 0; i < 200; ++i) Must(attributes().SetXattr(orphan, absl::StrCat("user.", i), "v"));
  Must(names().Lookup(At("f")));
  Must(names().Unlink(At("f")));
  Must(filesystem_->SyncAll());
  Crash();
  EXPECT_EQ(tree().Find("kept"), linked);
  EXPECT_EQ(filesystem_->Stats().inodes, 2);
  EXPECT_EQ(filesystem_->ftl().used_bytes(), 0);
}

TEST_F(FilesystemTest, AFileWithoutANameLastsUntilEachOpenIsClosed) {
  const Ino ino = tree().Write("f", "kept");
  OpenFile& first = *Must(files().Open(ino));
  OpenFile& second = *Must(files().Open(ino));
  Must(names().Unlink(At("f")));
  files().Close(first);
  EXPECT_TRUE(files().HasOrphans());
  EXPECT_EQ(Must(files().ReadString(second, 0, 9)), "kept");
  files().Close(second);
  EXPECT_FALSE(files().HasOrphans());
  EXPECT_ERRNO(attributes().Get(ino), ESTALE);
}

TEST_F(FilesystemTest, TheTimeOfAWriteShowsAtOnceAndIsDurableAfterASync) {
  const Ino ino = tree().Write("f", "old");
  Must(attributes().Set(ino, {.mtime = timespec{.tv_sec = 1}}));
  tree().Write("f", "new");
  const timespec written = tree().StatOf("f").st_mtim;
  EXPECT_GT(written.tv_sec, 1);
  Must(files().Sync(ino));
  Crash();
  EXPECT_EQ(tree().StatOf("f").st_mtim.tv_sec, written.tv_sec);
  EXPECT_EQ(tree().StatOf("f").st_mtim.tv_nsec, written.tv_nsec);
}

TEST_F(FilesystemTest, ARemovedDirectoryTakesNoNewNames) {
  const Ino gone = InoOf(Must(names().Create(At("d"), {S_IFDIR})));
  const Ino file = tree().Write("f", "");
  Must(names().RemoveDirectory(At("d")));
  EXPECT_ERRNO(names().Create({gone, "x"}, {S_IFREG}), ENOENT);
  EXPECT_ERRNO(names().Link(file, {gone, "x"}), ENOENT);
  EXPECT_ERRNO(names().Rename(At("f"), {gone, "x"}), ENOENT);
  EXPECT_TRUE(tree().Exists("f"));
}

TEST_F(FilesystemTest, AFileHasATopDirectoryAfterTheOneItWasLastLinkedInIsGone) {
  const Ino top = tree().MakeDirectory("top");
  tree().MakeDirectory("top/deep");
  const Ino file = tree().Write("top/deep/f", "");
  EXPECT_EQ(Must(names().TopDirectory(file)), top);
  tree().MakeDirectory("brief");
  tree().Link("top/deep/f", "brief/f");
  Must(names().Unlink(At("brief/f")));
  Must(names().RemoveDirectory(At("brief")));
  EXPECT_EQ(Must(names().TopDirectory(file)), kRootIno);
}

TEST_F(FilesystemTest, ADefaultAclIsInheritedInPlaceOfTheUmask) {
  const Caller caller{.umask = 077};
  Must(attributes().SetXattr(tree().MakeDirectory("d"), kDefaultAclName, AclWithUser(0775)));
  tree().Make("plain", {S_IFREG | 0666}, caller);
  const Ino file = tree().Make("d/f", {S_IFREG | 0666}, caller);
  const Ino directory = tree().Make("d/d", {S_IFDIR | 0777}, caller);
  EXPECT_EQ(ModeOf("plain"), 0600);
  EXPECT_EQ(ModeOf("d/f"), 0664);
  EXPECT_EQ(Must(attributes().GetXattr(file, kAccessAclName)), AclWithUser(0664));
  EXPECT_EQ(Must(attributes().GetXattr(directory, kDefaultAclName)), AclWithUser(0775));
  EXPECT_ERRNO(attributes().GetXattr(file, kDefaultAclName), ENODATA);
  EXPECT_ERRNO(attributes().SetXattr(file, kDefaultAclName, AclWithUser(0775)), EACCES);
}

TEST_F(FilesystemTest, TheModeAndTheAclFollowEachOther) {
  const Ino file = tree().Write("f", "");
  Must(attributes().SetXattr(file, kAccessAclName, AclWithUser(0751)));
  EXPECT_EQ(ModeOf("f"), 0751);
  Must(attributes().Set(file, {.mode = 0604}));
  EXPECT_EQ(Must(attributes().GetXattr(file, kAccessAclName)), AclWithUser(0604));
  EXPECT_ERRNO(attributes().SetXattr(file, kAccessAclName, "junk"), EINVAL);
}

TEST_F(FilesystemTest, SetgidIsInheritedAndPrivilegesGoWithAChangeOfOwner) {
  Must(attributes().Set(tree().MakeDirectory("d"), {.mode = 02775, .gid = 50}));
  tree().MakeDirectory("d/sub");
  EXPECT_EQ(tree().StatOf("d/sub").st_gid, 50);
  EXPECT_EQ(ModeOf("d/sub"), 02755);
  tree().Make("d/stranger", {S_IFREG | 02755}, {.uid = 9, .gid = 9, .keeps_setid = false});
  EXPECT_EQ(ModeOf("d/stranger"), 0755);

  const Ino program = tree().Make("program", {S_IFREG | 06755});
  Must(attributes().SetXattr(program, "security.capability", "some"));
  Must(attributes().Set(program, {.uid = 3}));
  EXPECT_EQ(ModeOf("program"), 0755);
  EXPECT_TRUE(Must(attributes().ListXattrs(program)).empty());
}

TEST_F(FilesystemTest, ExtendedAttributesKeepToTheirFlagsAndLimits) {
  const Ino file = tree().Write("f", "");
  const std::string largest(64 * kKiB, 'v');
  EXPECT_ERRNO(attributes().SetXattr(file, "user.a", "", XATTR_REPLACE), ENODATA);
  EXPECT_OK(attributes().SetXattr(file, "user.a", largest, XATTR_CREATE));
  EXPECT_ERRNO(attributes().SetXattr(file, "user.a", "", XATTR_CREATE), EEXIST);
  EXPECT_ERRNO(attributes().SetXattr(file, "user.b", largest + "v"), E2BIG);
  EXPECT_ERRNO(attributes().SetXattr(file, "user.b", largest), ENOSPC);
  EXPECT_ERRNO(attributes().SetXattr(file, "other.b", ""), EOPNOTSUPP);
  EXPECT_OK(attributes().RemoveXattr(file, "user.a"));
  EXPECT_ERRNO(attributes().RemoveXattr(file, "user.a"), ENODATA);
  EXPECT_OK(attributes().SetXattr(file, "user.b", largest));
}

TEST_F(FilesystemTest, AProtectedFileKeepsItsNamesAndAttributesAndItsDataSurvivesWithTheFlag) {
  tree().Write("other", "");
  for (const InodeFlags flag : {kImmutable, kAppendOnly}) {
    const std::string name = absl::StrCat("file", flag);
    const Ino ino = tree().Write(name, "contents");
    ASSERT_OK(attributes().SetFlags(ino, flag));
    ASSERT_OK(filesystem_->ftl().Sync());
    Crash();
    EXPECT_EQ(tree().StatOf(name).flags, flag);
    EXPECT_ERRNO(names().Unlink(At(name)), EPERM);
    EXPECT_ERRNO(names().Link(ino, At("link")).status(), EPERM);
    EXPECT_EQ(Rename(name, "moved"), EPERM);
    EXPECT_EQ(Rename("other", name), EPERM);
    EXPECT_ERRNO(attributes().Set(ino, {.size = 0}).status(), EPERM);
    EXPECT_ERRNO(attributes().Set(ino, {.mode = 0600}).status(), EPERM);
    EXPECT_ERRNO(attributes().SetXattr(ino, "user.a", ""), EPERM);
    EXPECT_EQ(tree().Read(name), "contents");
    ASSERT_OK(attributes().SetFlags(ino, 0));
    EXPECT_OK(names().Unlink(At(name)));
  }
}

TEST(InodeTest, FlagsAreStoredAfterAllThatEarlierReleasesRead) {
  const std::string plain = EncodeInode({.mode = S_IFREG});
  const std::string flagged = EncodeInode({.mode = S_IFREG, .flags = kImmutable | 1 << 20});
  EXPECT_EQ(flagged, plain + "\x90\x80\x40");
  EXPECT_EQ(Must(DecodeInode(plain)).flags, 0);
  EXPECT_EQ(Must(DecodeInode(flagged + "later fields")).flags, kImmutable | 1 << 20);
}

TEST_F(FilesystemTest, ARenameLeavesAWhiteoutOrChangesNothing) {
  const Caller maker{.uid = 5, .gid = 6};
  const Ino file = tree().Write("a", "contents");
  tree().Write("b", "");
  EXPECT_ERRNO(names().Rename(At("a"), At("b"), RenameMode::kExchange, &maker), EINVAL);
  EXPECT_ERRNO(names().Rename(At("a"), At("b"), RenameMode::kNoReplace, &maker), EEXIST);
  EXPECT_EQ(tree().Find("a"), file);
  ASSERT_OK(names().Rename(At("a"), At("b"), RenameMode::kReplace, &maker));
  EXPECT_EQ(tree().Find("b"), file);
  const Stat whiteout = tree().StatOf("a");
  EXPECT_EQ(whiteout.st_mode, S_IFCHR);
  EXPECT_EQ(whiteout.st_rdev, 0);
  EXPECT_EQ(whiteout.st_uid, 5);
}

TEST_F(FilesystemTest, ANumberFindsOnlyAnInodeWithANameAndACrashChangesItsGeneration) {
  const Ino ino = tree().Write("lost", "");
  const uint32_t generation = GenerationOf(Must(names().LookupNumber(ino)));
  ASSERT_OK(names().Unlink(At("lost")));
  EXPECT_OK(attributes().Get(ino).status());  // The reference keeps it.
  EXPECT_ERRNO(names().LookupNumber(ino).status(), ESTALE);
  Crash();
  EXPECT_ERRNO(names().LookupNumber(ino).status(), ESTALE);
  ASSERT_EQ(tree().Write("new", ""), ino);
  EXPECT_NE(GenerationOf(tree().StatOf("new")), generation);
}

TEST_F(FilesystemTest, HolesAreFoundWhereNothingWasWritten) {
  OpenFile& file = *Must(files().Open(tree().Write("f", std::string(12'288, 'x'), kTiB)));
  Must(files().Allocate(file, FALLOC_FL_KEEP_SIZE, 0, 8192));
  Must(files().Allocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, kTiB + 4096, 4096));
  EXPECT_EQ(Must(files().Seek(file, 0, SEEK_DATA)), kTiB);
  EXPECT_EQ(Must(files().Seek(file, kTiB, SEEK_HOLE)), kTiB + 4096);
  EXPECT_ERRNO(files().Seek(file, kTiB + 12'288, SEEK_DATA), ENXIO);
  EXPECT_EQ(tree().StatOf("f").st_blocks, 4 * 8);
  EXPECT_EQ(Must(files().Write(file, kMaxFileSize - 1, "ab")), 1);
  EXPECT_ERRNO(files().Write(file, kMaxFileSize, "a"), EFBIG);
  Must(filesystem_->DropCache());
  EXPECT_EQ(Must(files().ReadString(file, kMaxFileSize - 1, 9)), "a");
  files().Close(file);
}

// Where size_t has 32 bits, a distance from such an offset looks small.
TEST_F(FilesystemTest, ReadsAndWritesCrossMultiplesOf4GiB) {
  OpenFile& file = *Must(files().Open(tree().Write("f", "")));
  for (const uint64_t offset : {4 * kGiB - 2, 8 * kGiB - 2}) {
    EXPECT_EQ(Must(files().Write(file, offset, "abcd")), 4);
  }
  Must(files().Write(file, 12 * kGiB - 2, "z"));
  Must(filesystem_->DropCache());
  for (const uint64_t offset : {4 * kGiB - 2, 8 * kGiB - 2}) {
    EXPECT_EQ(Must(files().ReadString(file, offset, 4)), "abcd");
  }
  files().Close(file);
}

}  // namespace
}  // namespace alphafs::test
