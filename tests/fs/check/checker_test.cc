// Makes each kind of inconsistency, and holds the checker to finding it and mending it.
#include "fs/check/checker.h"

#include <gtest/gtest.h>

#include "absl/strings/match.h"
#include "fs/core/schema.h"
#include "ftl/format/keys.h"
#include "ftl/state/file_record.h"
#include "tests/support/ftl_internals.h"
#include "tests/support/sim_volume.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

constexpr uint64_t kPage = 4096;
// In the order in which Populate makes them.
constexpr Ino kA{2}, kB{3}, kFile{4}, kOther{5}, kLink{6}, kUnused{40};

std::string Contents(Ino ino) { return Dice(static_cast<uint64_t>(ino)).Bytes(70 * kPage + 100); }

void Populate(SimVolume& volume, const FormatOptions& format = SimVolume::kSmallSegments) {
  Must(volume.Format(format));
  const auto filesystem = Must(volume.Mount());
  const Tree tree(*filesystem);
  tree.MakeDirectory("a");
  tree.MakeDirectory("a/b");
  tree.Write("a/b/file", Contents(kFile));
  tree.Write("other", Contents(kOther));
  tree.Make("link", {.mode = S_IFLNK | 0777, .target = "other"});
  tree.Link("other", "a/second");
  Must(filesystem->attributes().SetXattr(kFile, "user.colour", "green"));
  Must(filesystem->Close());
}

// Changes a closed volume behind the filesystem's back.
class Vandal {
 public:
  explicit Vandal(SimVolume& volume)
      : ftl_(Must(Ftl::Open(volume.storage(), {.background = false}))) {}
  ~Vandal() { Must(ftl_->Close()); }

  Ftl& ftl() { return *ftl_; }
  // There are no other threads, so the state can be used outside the journal's lock.
  State& state() {
    State* found = nullptr;
    PartsOf(*ftl_).journal.Audit([&](State& state) { found = &state; });
    return *found;
  }
  KeyStore& keys() { return *PartsOf(*ftl_).keys; }
  SegmentId SegmentOf(PageId page) {
    return ftl_->geometry().SegmentOf(
        Must(state().pages().Get(page)).value_or(PageEntry{}).address());
  }

  void Put(const std::string& key, absl::string_view value) { keys().Set(key, value); }
  void Delete(const std::string& key) { keys().Set(key, std::nullopt); }
  void AddEntry(Ino directory, absl::string_view name, Ino ino, mode_t type) {
    Put(EntryKey(ftl_->superblock(), directory, name), EncodeEntry(ino, type));
  }
  void DeleteEntry(Ino directory, absl::string_view name) {
    Delete(EntryKey(ftl_->superblock(), directory, name));
  }
  void Edit(Ino ino, void (*change)(Inode&)) {
    Inode inode = Must(DecodeInode(Must(ftl_->Get(KeyOf(kInodeKey, ino))).value_or("")));
    change(inode);
    Put(KeyOf(kInodeKey, ino), EncodeInode(inode));
  }
  void SetFile(Ino ino, FileRecord file) { StoreFileRecord(keys(), ino, file); }

 private:
  const std::unique_ptr<Ftl> ftl_;
};

struct Fault {
  const char* name;
  const char* reported;
  void (*make)(Vandal&);
  const char* file_ends_up = "a/b/file";
};

const Fault kFaults[] = {
    {"TooManyLinks", "inode 5 counts 7 links, but has 2",
     [](Vandal& v) { v.Edit(kOther, [](Inode& inode) { inode.links = 7; }); }},
    {"TooFewLinks", "inode 2 counts 2 links, but has 3",
     [](Vandal& v) { v.Edit(kA, [](Inode& inode) { inode.links = 2; }); }},
    {"EntryCount", "inode 3 counts 0 entries, but has 1",
     [](Vandal& v) { v.Edit(kB, [](Inode& inode) { inode.entries = 0; }); }},
    {"WrongParent", "'..' of inode 3 is inode 1, but it lies in inode 2",
     [](Vandal& v) { v.Edit(kB, [](Inode& inode) { inode.parent = kRootIno; }); }},
    {"XattrWeight", "inode 4 counts 0 bytes of extended attributes, but has 29",
     [](Vandal& v) { v.Edit(kFile, [](Inode& inode) { inode.xattr_bytes = 0; }); }},
    {"ImmutableLink", "inode 6 is immutable or append-only, which its type cannot be",
     [](Vandal& v) { v.Edit(kLink, [](Inode& inode) { inode.flags = kImmutable; }); }},
    {"StrayXattr", "belongs to no inode",
     [](Vandal& v) { v.Put(KeyOf(kXattrKey, kUnused) + "user.x", "1"); }},
    {"DanglingEntry", "the entry 'new\\nline' of inode 2 names inode 40, which is missing",
     [](Vandal& v) { v.AddEntry(kA, "new\nline", kUnused, S_IFREG); }},
    {"EntryType", "the entry 'file' of inode 3 has the wrong file type",
     [](Vandal& v) { v.AddEntry(kB, "file", kFile, S_IFDIR); }},
    {"NameWithSlash", "an entry of inode 2 is malformed",
     [](Vandal& v) { v.AddEntry(kA, "x/y", kFile, S_IFREG); }},
    {"EntryUnderWrongHash", "an entry of inode 2 is malformed",
     [](Vandal& v) { v.Put(MakeKey(kEntryKey, {2, 99}) + "x", EncodeEntry(kFile, S_IFREG)); }},
    {"EntryInFile", "the entry 'x' of inode 5 is not in a directory",
     [](Vandal& v) { v.AddEntry(kOther, "x", kFile, S_IFREG); }},
    {"DirectoryWithTwoNames", "the entry 'again' of inode 1 is a second name of a directory",
     [](Vandal& v) { v.AddEntry(kRootIno, "again", kB, S_IFDIR); }},
    {"NameForRoot", "the entry 'up' of inode 3 is a second name of a directory",
     [](Vandal& v) { v.AddEntry(kB, "up", kRootIno, S_IFDIR); }},
    {"NamelessFile", "inode 4 has no name", [](Vandal& v) { v.DeleteEntry(kB, "file"); },
     "lost+found/#4"},
    {"NamelessDirectory", "inode 2 has no name", [](Vandal& v) { v.DeleteEntry(kRootIno, "a"); },
     "lost+found/#2/b/file"},
    {"UnmarkedOrphan", "inode 4 has no name",
     [](Vandal& v) {
       v.DeleteEntry(kB, "file");
       v.Edit(kFile, [](Inode& inode) { inode.links = 0; });
     },
     "lost+found/#4"},
    {"LostAndFoundIsAFile", "inode 4 has no name",
     [](Vandal& v) {
       v.DeleteEntry(kB, "file");
       v.AddEntry(kRootIno, "lost+found", kOther, S_IFREG);
     },
     "lost+found_/#4"},
    {"NameInLostAndFoundIsTaken", "inode 4 has no name",
     [](Vandal& v) {
       v.DeleteEntry(kB, "file");
       v.DeleteEntry(kA, "b");
       v.AddEntry(kRootIno, "lost+found", kB, S_IFDIR);
       v.AddEntry(kB, "#4", kOther, S_IFREG);
     },
     "lost+found/#4_"},
    {"Cycle", "inode 2 is a directory that lies within itself",
     [](Vandal& v) {
       v.DeleteEntry(kRootIno, "a");
       v.AddEntry(kB, "a", kA, S_IFDIR);
     },
     "lost+found/#2/b/file"},
    {"MissingFileInode", "inode 4 is missing, but has contents",
     [](Vandal& v) { v.Delete(KeyOf(kInodeKey, kFile)); }},
    {"PagesAlone", "inode 4 is missing, but has contents",
     [](Vandal& v) {
       v.Delete(KeyOf(kInodeKey, kFile));
       v.DeleteEntry(kB, "file");
     },
     "lost+found/#4"},
    {"MissingDirectoryInode", "inode 3 is missing, but has entries",
     [](Vandal& v) { v.Delete(KeyOf(kInodeKey, kB)); }},
    {"MissingRoot", "the root directory has no inode",
     [](Vandal& v) { v.Delete(KeyOf(kInodeKey, kRootIno)); }},
    {"MalformedInode", "inode 4 is malformed",
     [](Vandal& v) { v.Put(KeyOf(kInodeKey, kFile), "\xff"); }},
    {"SymlinkWithContents", "inode 6 has contents, but is no regular file",
     [](Vandal& v) { Must(v.ftl().Preallocate({kLink, 0, 3})); }},
    {"OrphanInUse", "inode 4 is marked as deleted, but is in use",
     [](Vandal& v) {
       v.Put(KeyOf(kOrphanKey, kFile), "");
       v.Edit(kFile, [](Inode& inode) { inode.links = 0; });
     }},
    {"OrphanWithoutInode", "inode 40 is marked as deleted, but is missing",
     [](Vandal& v) { v.Put(KeyOf(kOrphanKey, kUnused), ""); }},
    {"NoTotals", "the volume counts 0 inodes, but has 6",
     [](Vandal& v) { v.Delete(MakeKey(kTotalsKey)); }},
    {"NextInodeIsTaken", "the next inode would be number 4",
     [](Vandal& v) { v.Put(MakeKey(kTotalsKey), EncodeTotals({4, 6})); }},
    {"PageCount", "inode 4 counts 3 pages, but has 71",
     [](Vandal& v) { v.SetFile(kFile, {Contents(kFile).size(), 3}); }},
    {"NoFileRecord", "inode 4 has a size of 0, but data up to 286820",
     [](Vandal& v) { v.SetFile(kFile, {}); }},
    {"MalformedFileRecord", "is malformed",
     [](Vandal& v) { v.Put(KeyOf(kFileKey, kFile), "\xff"); }},
    {"MalformedChunk", "a part of the page map of inode 4 is malformed",
     [](Vandal& v) { v.Put(MakeKey(kChunkKey, {4, 9}), "\x01"); }},
    {"UsedBytes", "the volume counts 12 bytes as used",
     [](Vandal& v) { v.state().set_charged_bytes(12); }},
    {"SegmentLooksFree", "counts 0 live bytes",
     [](Vandal& v) { v.state().segments().SetLiveBytes(v.SegmentOf({kFile, 40}), 0); }},
    {"SegmentLooksUsed", "segment 45 counts 7 live bytes, but holds 0",
     [](Vandal& v) { v.state().segments().SetLiveBytes(SegmentId{45}, 7); }},
    {"HeadBeforeLivePages", "the log is about to overwrite",
     [](Vandal& v) {
       LogPosition position = v.state().segments().position();
       position.heads[0] = v.ftl().geometry().Start(v.SegmentOf({kFile, 40}));
       position.spare = v.SegmentOf({kOther, 40});
       v.state().segments().set_position(position);
       v.DeleteEntry(kRootIno, "link");  // So that the repair has something to log.
     }},
};

class CheckerTest : public testing::Test {
 protected:
  void SetUp() override { Populate(volume_); }

  // Also that the volume can be written all over without harm to what it holds.
  static void ExpectSound(SimVolume& volume, absl::string_view file = "a/b/file") {
    EXPECT_EQ(Must(CheckVolume(volume.storage(), {.scrub = true})).ToString(), "");
    const auto filesystem = Must(volume.Mount());
    const Tree tree(*filesystem);
    const std::string filler = Dice(1).Bytes(kMiB);
    for (int i = 0; i < 8; ++i) {
      tree.Write("filler", filler);
      Must(filesystem->DropCache());
    }
    EXPECT_TRUE(tree.Read(file) == Contents(kFile));
    EXPECT_TRUE(tree.Read("other") == Contents(kOther));
    EXPECT_EQ(Must(CheckFilesystem(filesystem->ftl())).ToString(), "");
  }

  // Until the hook is replaced.
  void FailOnWrites() {
    volume_.SetHook([](const SimRequest& request) {
      EXPECT_TRUE(request.reads());
      return absl::OkStatus();
    });
  }

  SimVolume volume_{kSmallVolumeSize};
};

class FaultTest : public CheckerTest, public testing::WithParamInterface<Fault> {};

TEST_P(FaultTest, IsFoundWithoutWritingAndThenRepaired) {
  GetParam().make(*std::make_unique<Vandal>(volume_));
  FailOnWrites();
  const std::string found = Must(CheckVolume(volume_.storage())).ToString();
  EXPECT_TRUE(absl::StrContains(found, GetParam().reported)) << found;

  volume_.SetHook({});
  const CheckReport report = Must(RepairVolume(volume_.storage()));
  EXPECT_GT(report.repaired.count, 0);
  ASSERT_EQ(report.ToString(), "");
  ExpectSound(volume_, GetParam().file_ends_up);
}

INSTANTIATE_TEST_SUITE_P(Each, FaultTest, testing::ValuesIn(kFaults),
                         [](const auto& fault) { return fault.param.name; });

TEST_F(CheckerTest, ASoundVolumeIsCountedAndNotWrittenEvenByARepair) {
  FailOnWrites();
  int updates = 0;
  const CheckReport report = Must(RepairVolume(
      volume_.storage(), {true, [&](absl::string_view, uint64_t, uint64_t) { ++updates; }}));
  EXPECT_TRUE(report.clean() && report.scrubbed && report.was_closed);
  EXPECT_EQ(report.repaired.count, 0);
  EXPECT_EQ(report.inodes, 6);
  EXPECT_EQ(report.pages, 2 * 71);
  EXPECT_EQ(report.used_bytes, 2 * (70 * kPage + 100 + 32));
  EXPECT_GT(updates, 0);
}

TEST_F(CheckerTest, ALogToReplayAndPendingOrphansAreNoProblems) {
  const auto filesystem = Must(volume_.Mount());
  Must(filesystem->names().Lookup({kB, "file"}));
  Must(filesystem->names().Lookup({kA, "b"}));
  Must(filesystem->names().Unlink({kB, "file"}));
  Must(filesystem->names().RemoveDirectory({kA, "b"}));
  Must(filesystem->SyncAll());
  const CheckReport report = Must(CheckVolume(volume_.AfterKill()->storage(), {.scrub = true}));
  EXPECT_EQ(report.ToString(), "");
  EXPECT_FALSE(report.was_closed);
  EXPECT_EQ(report.inodes, 6);
}

TEST_F(CheckerTest, ScrubNamesDamagedFilesAndRepairDoesNotMakeThemLookGood) {
  for (const PageIndex index : {65, 9}) {
    const uint64_t offset =
        Must(Vandal(volume_).state().pages().Get({kFile, index})).value_or(PageEntry{}).offset;
    volume_.device().FlipBit(offset + 77);
  }
  EXPECT_TRUE(Must(CheckVolume(volume_.storage())).clean());
  const CheckReport report = Must(RepairVolume(volume_.storage(), {.scrub = true}));
  ASSERT_EQ(report.damaged_files.size(), 1);
  EXPECT_EQ(report.damaged_files[0].path, "/a/b/file");
  EXPECT_EQ(report.damaged_files[0].pages, 2);
  EXPECT_EQ(report.damaged_files[0].first_offset, 9 * kPage);
  EXPECT_ERRNO(Tree(*Must(volume_.Mount())).TryRead("a/b/file"), EIO);
}

TEST_F(CheckerTest, ScrubBlamesABadSectorOnItsOwnFileAlone) {
  const uint64_t bad =
      Must(Vandal(volume_).state().pages().Get({kOther, 0})).value_or(PageEntry{}).offset;
  volume_.SetHook([&](const SimRequest& request) {
    const bool hit = !request.to_map() && bad - request.extent.offset < request.extent.bytes;
    return hit ? Error(EIO) : absl::OkStatus();
  });
  const CheckReport report = Must(CheckVolume(volume_.storage(), {.scrub = true}));
  ASSERT_EQ(report.damaged_files.size(), 1);
  EXPECT_EQ(report.damaged_files[0].ino, kOther);
  EXPECT_EQ(report.damaged_files[0].pages, 1);
}

TEST_F(CheckerTest, EachSuperblockIsRestoredFromTheOthers) {
  const uint64_t far = Must(ReadSuperblock(volume_.device())).geometry.far_offset;
  for (const uint64_t offset : {kSuperblockOffsets[0], kSuperblockOffsets[1], far}) {
    volume_.device().Poke(offset, std::string(kBlockSize, '\0'));
    EXPECT_EQ(Must(CheckVolume(volume_.storage())).ToString(),
              "one of the three superblocks is damaged\n");
    EXPECT_EQ(Must(RepairVolume(volume_.storage())).repaired.count, 1);
    EXPECT_EQ(volume_.device().Peek({0, kBlockSize}), volume_.device().Peek({kMiB, kBlockSize}));
    EXPECT_EQ(volume_.device().Peek({0, kBlockSize}), volume_.device().Peek({far, kBlockSize}));
  }
  ExpectSound(volume_);
}

TEST_F(CheckerTest, AHeaderThatCanBeRebuiltNeedsNoRepair) {
  const auto filesystem = Must(volume_.Mount());
  const Address damaged = UserHeadOf(filesystem->ftl());
  for (const absl::string_view name : {"hit", "last"}) {
    Must(filesystem->files().Sync(Tree(*filesystem).Write(name, name)));
  }
  const auto crashed = volume_.AfterKill();
  crashed->device().Poke(Offset(damaged), std::string(kBlockSize, '\0'));
  ExpectSound(*crashed);
  EXPECT_EQ(Must(RepairVolume(crashed->storage())).repaired.count, 0);
  EXPECT_EQ(Tree(*Must(crashed->Mount())).Read("hit"), "hit");
}

TEST_F(CheckerTest, ADamagedLogIsKeptUpToTheDamage) {
  const auto filesystem = Must(volume_.Mount());
  std::vector<Address> damaged;  // One alone would be rebuilt from the next.
  for (const absl::string_view name : {"before", "hit", "hit too", "after", "last"}) {
    if (absl::StartsWith(name, "hit")) damaged.push_back(UserHeadOf(filesystem->ftl()));
    Must(filesystem->files().Sync(Tree(*filesystem).Write(name, name)));
  }
  const auto crashed = volume_.AfterKill();
  for (const Address header : damaged) crashed->device().FlipBit(Offset(header) + 20);
  EXPECT_ERRNO(crashed->Mount(), EUCLEAN);

  const CheckReport report = Must(RepairVolume(crashed->storage()));
  ASSERT_EQ(report.repaired.count, 1);
  EXPECT_TRUE(absl::StrContains(report.repaired.listed[0].fault, "the log is damaged"));
  EXPECT_TRUE(absl::StrContains(report.repaired.listed[0].remedy, "lost for good"));
  EXPECT_TRUE(report.clean() && report.scrubbed);
  EXPECT_EQ(Tree(*Must(crashed->Mount())).List(""),
            (std::vector<std::string>{"a", "before", "link", "other"}));
  ExpectSound(*crashed);
}

TEST_F(CheckerTest, ARepairOnADeviceThatStartsToFailGivesUpNothingInSilence) {
  const auto filesystem = Must(volume_.Mount());
  const uint64_t header = Offset(UserHeadOf(filesystem->ftl()));
  Must(filesystem->files().Sync(Tree(*filesystem).Write("synced", "data")));
  for (int good_reads = 0; good_reads < 10; ++good_reads) {
    const auto crashed = volume_.AfterKill();
    crashed->device().FlipBit(100);  // A superblock, so that there is something to repair.
    int left = good_reads;
    crashed->SetHook([&](const SimRequest& request) {
      const bool hit = request.kind == SimRequest::kRead &&
                       header - request.extent.offset < request.extent.bytes;
      return hit && --left < 0 ? Error(EIO) : absl::OkStatus();
    });
    const Problems repaired = RepairVolume(crashed->storage()).value_or(CheckReport{}).repaired;
    crashed->SetHook({});
    const bool told = std::ranges::any_of(repaired.listed, [](const Problem& problem) {
      return absl::StrContains(problem.remedy, "lost for good");
    });
    EXPECT_NE(Tree(*Must(crashed->Mount())).List("").back() == "synced", told) << good_reads;
  }
}

TEST(Format1CheckerTest, AStaleMapIsSalvagedAndWhatWasOverwrittenSinceIsNamed) {
  SimVolume volume(kSmallVolumeSize);
  Populate(volume, SimVolume::kFormat1);
  const SimDirectory::Contents stale = volume.map().Peek();
  {
    const auto filesystem = Must(volume.Mount());
    Must(filesystem->names().Unlink({kB, "file"}));
    for (int i = 0; i < 12; ++i) {
      Tree(*filesystem).Write("filler", Dice(i).Bytes(kMiB));
      Must(filesystem->SyncAll());
    }
    Must(filesystem->Close());
  }
  volume.map().Poke(stale);
  const CheckReport report = Must(RepairVolume(volume.storage()));
  EXPECT_EQ(report.repaired.count, 1);
  EXPECT_EQ(report.problems.count, 0);
  ASSERT_FALSE(report.damaged_files.empty());
  EXPECT_EQ(report.damaged_files[0].path, "/a/b/file");
  EXPECT_OK(volume.Mount());
}

TEST_F(CheckerTest, ARepairThatLosesPowerAtAnyPointCanBeRunAgain) {
  {
    Vandal vandal(volume_);
    vandal.state().segments().SetLiveBytes(vandal.SegmentOf({kFile, 40}), 0);
    vandal.Delete(KeyOf(kInodeKey, kFile));
    vandal.DeleteEntry(kB, "file");
    vandal.DeleteEntry(kRootIno, "a");
    vandal.AddEntry(kB, "a", kA, S_IFDIR);
  }
  volume_.device().FlipBit(100);
  std::vector<std::unique_ptr<SimVolume>> cuts;
  Dice dice(7);
  volume_.map().HoldCompactions();
  volume_.SetHook([&](const SimRequest& request) {
    if (request.kind == SimRequest::kFlush || request.kind == SimRequest::kMapSync) {
      cuts.push_back(volume_.AfterPowerCut(dice));
    }
    return absl::OkStatus();
  });
  Must(RepairVolume(volume_.storage()));
  volume_.SetHook({});
  ASSERT_GT(cuts.size(), 10);
  for (const auto& cut : cuts) {
    EXPECT_EQ(Must(RepairVolume(cut->storage(), {.scrub = true})).ToString(), "");
    EXPECT_TRUE(Tree(*Must(cut->Mount())).Read("lost+found/#4") == Contents(kFile));
  }
}

TEST_F(CheckerTest, AnyMixOfFaultsIsRepairedInOneRun) {
  for (uint64_t seed = 0; seed < 40; ++seed) {
    Dice dice(seed);
    const auto copy = volume_.AfterKill();
    {
      Vandal vandal(*copy);
      const auto any = [&] { return Ino{dice.Between(1, 8)}; };
      for (int i = 0; i < 10; ++i) {
        vandal.AddEntry(any(), dice.OneOf({"a", "b", "file", "lost+found"}), any(), S_IFDIR);
        if (dice.Percent(20)) vandal.Delete(KeyOf(kInodeKey, any()));
        if (dice.Percent(10)) vandal.Put(KeyOf(kOrphanKey, any()), "");
        if (dice.Percent(10)) vandal.Put(dice.OneOf({"d", "i", "o", "x", "F"}) + dice.Bytes(2), "");
      }
    }
    EXPECT_EQ(Must(RepairVolume(copy->storage())).ToString(), "") << "seed " << seed;
    EXPECT_EQ(Must(CheckVolume(copy->storage())).pages, 2 * 71) << "seed " << seed;
  }
}

}  // namespace
}  // namespace alphafs::test
