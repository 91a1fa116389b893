// A crash, and then one damaged block anywhere in the log that has to be replayed.
#include <map>
#include <set>
#include <string>
#include <vector>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "tests/crash/harm.h"
#include "tests/crash/support.h"
#include "tests/support/bad_sectors.h"
#include "tests/support/ftl_internals.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

using Pages = std::set<PageId>;

// The volume makes no checkpoint of its own accord.
class ParityTest : public testing::Test {
 protected:
  ParityTest() {
    Must(volume_.Format(SimVolume::kSmallSegments));
    filesystem_ = Must(volume_.Mount(tuning_, {.background = false, .checkpoint_bytes = kGiB}));
  }

  Ftl& ftl() { return filesystem_->ftl(); }
  void SetPatching(bool on) {
    tuning_.patches = on;
    filesystem_->Retune(tuning_);
  }
  // Compresses to about half.
  std::string Text(size_t bytes) { return absl::BytesToHexString(dice_.Bytes(bytes / 2)); }
  void WriteAndSync(const std::string& name, absl::string_view bytes, uint64_t offset = 0) {
    std::string& contents = files_[name];
    contents.resize(std::max<uint64_t>(contents.size(), offset + bytes.size()));
    contents.replace(offset, bytes.size(), bytes.data(), bytes.size());
    Must(filesystem_->files().Sync(Tree(*filesystem_).Write(name, bytes, offset)));
  }

  // The pages that give EIO. All else has to be as it was written.
  Pages UnreadablePages(Filesystem& filesystem) {
    const Tree tree(filesystem);
    EXPECT_EQ(tree.List("").size(), files_.size());
    Pages unreadable;
    for (const auto& [name, bytes] : files_) {
      const Ino ino = tree.Find(name);
      EXPECT_EQ(Must(filesystem.ftl().Stat(ino)).size, bytes.size()) << name;
      for (uint64_t offset = 0; offset < bytes.size(); offset += kBlockSize) {
        const absl::StatusOr<std::string> page = ReadFile(filesystem, ino, offset, kBlockSize);
        if (page.ok()) {
          EXPECT_TRUE(*page == bytes.substr(offset, kBlockSize)) << name << " at " << offset;
        } else {
          EXPECT_ERRNO(page, EIO);
          unreadable.insert({ino, offset / kBlockSize});
        }
      }
    }
    return unreadable;
  }
  // A patched page is stored where its base is.
  Pages PagesStoredIn(Extent spot) {
    Pages pages;
    for (const auto& file : files_) {
      const Ino ino = Tree(*filesystem_).Find(file.first);
      Must(ftl().ForEachPage({ino}, [&](PageIndex index, const PageEntry& entry) {
        if (entry.stored != 0 && entry.extent().Overlaps(spot)) pages.insert({ino, index});
        return true;
      }));
    }
    return pages;
  }

  void ExpectLossOfNoMoreThan(Extent spot, Harm harm, size_t bundles) {
    const auto crashed = volume_.AfterKill();
    BadSectors bad(*crashed);
    if (harm == Harm::kFlippedBit) crashed->device().FlipBit(spot.offset, dice_.Below(8));
    if (harm == Harm::kUnreadableBlock) bad.Add(spot);
    if (harm == Harm::kZeroedBlock) {
      crashed->device().Poke(spot.offset, std::string(spot.bytes, '\0'));
    }
    ASSERT_OK_AND_ASSIGN(const auto recovered, crashed->Mount());
    ASSERT_EQ(recovered->ftl().Stats().recovered_bundles, bundles);
    ASSERT_TRUE(std::ranges::includes(PagesStoredIn(spot), UnreadablePages(*recovered)));
    ASSERT_OK(Check(*recovered));
  }
  // Flips a bit in, zeroes, and makes unreadable each block of each bundle but the last.
  void HarmEveryBlock(const std::vector<LoggedBundle>& bundles) {
    for (const LoggedBundle& bundle : absl::MakeSpan(bundles).first(bundles.size() - 1)) {
      for (uint64_t at = 0; at < bundle.extent.bytes && !HasFailure(); at += kBlockSize) {
        SCOPED_TRACE(absl::StrCat("bundle ", bundle.earlier, ", block at ", at));
        const Extent block{bundle.extent.offset + at, kBlockSize};
        // Where the block has records, it is among them that the bit flips.
        const uint64_t among = at < bundle.header_bytes ? bundle.header_bytes - at : kBlockSize;
        const Extent byte{block.offset + dice_.Below(std::min<uint64_t>(among, kBlockSize)), 1};
        ExpectLossOfNoMoreThan(byte, Harm::kFlippedBit, bundles.size());
        ExpectLossOfNoMoreThan(block, Harm::kZeroedBlock, bundles.size());
        ExpectLossOfNoMoreThan(block, Harm::kUnreadableBlock, bundles.size());
      }
    }
  }

  std::vector<LoggedBundle> Tail() { return Must(BundlesToReplay(*volume_.AfterKill())); }
  size_t SegmentsUnder(const std::vector<LoggedBundle>& bundles) {
    std::set<uint64_t> segments;
    for (const LoggedBundle& bundle : bundles) {
      segments.insert(bundle.extent.offset / ftl().geometry().segment_size);
    }
    return segments.size();
  }
  static size_t CountLongHeaders(const std::vector<LoggedBundle>& bundles) {
    return std::ranges::count_if(
        bundles, [](const LoggedBundle& it) { return it.header_bytes > 2 * kBlockSize; });
  }

  const QuietLog quiet_;
  Dice dice_{1};
  Tuning tuning_ = SimVolume::SmallCache();
  SimVolume volume_{8 * kMiB};
  std::unique_ptr<Filesystem> filesystem_;
  std::map<std::string, std::string> files_;
};

TEST_F(ParityTest, ABlockAmongPatchesCostsNothing) {
  WriteAndSync("old", dice_.Bytes(8 * kBlockSize));
  Must(ftl().Checkpoint());
  for (int round = 0; round < 4; ++round) {
    for (const size_t bytes : {10, 3000, 7000, 100, 30000, 9000}) {
      WriteAndSync("old", Text(20), dice_.Below(8 * kBlockSize));
      WriteAndSync("new", Text(bytes), dice_.Below(4 * kBlockSize));
    }
  }
  const std::vector<LoggedBundle> bundles = Tail();
  ASSERT_GE(CountLongHeaders(bundles), 4);
  ASSERT_GE(SegmentsUnder(bundles), 3);
  for (const LoggedBundle& bundle : bundles) ASSERT_EQ(PagesStoredIn(bundle.extent), Pages{});
  HarmEveryBlock(bundles);
}

TEST_F(ParityTest, ABlockAmongWholePagesCostsOnlyThoseInIt) {
  SetPatching(false);
  // The short ones share the header's block.
  for (const size_t bytes : {10, 5000, 100, 30000, 2000, 140000, 4096, 1, 70000, 3900, 50}) {
    WriteAndSync(absl::StrCat(bytes), dice_.Bytes(bytes));
  }
  const std::vector<LoggedBundle> bundles = Tail();
  ASSERT_GE(SegmentsUnder(bundles), 3);
  ASSERT_EQ(PagesStoredIn({bundles[0].extent.offset, kBlockSize}).size(), 1);
  HarmEveryBlock(bundles);
}

TEST_F(ParityTest, ABlockAmongMovedPagesAndVouchersCostsOnlyThoseInIt) {
  for (int file = 0; file < 24; ++file) WriteAndSync(absl::StrCat(file), dice_.Bytes(15000));
  for (int file = 0; file < 24; file += 2) {
    Must(filesystem_->names().Unlink({kRootIno, absl::StrCat(file)}));
    files_.erase(absl::StrCat(file));
  }
  Must(filesystem_->SyncAll());
  Must(ftl().Checkpoint());
  Must(ftl().Clean());
  WriteAndSync("1", Text(30000), 100);
  WriteAndSync("3", "patched", 5000);
  WriteAndSync("last", "last");
  const std::vector<LoggedBundle> bundles = Tail();
  ASSERT_GE(std::ranges::count(bundles, true, &LoggedBundle::moves_pages), 2);
  ASSERT_GE(CountLongHeaders(bundles), 1);
  HarmEveryBlock(bundles);
}

// The bundle that attests a large sync is not flushed, so the next one cannot say that it is
// durable.
TEST_F(ParityTest, ADamagedEmptyBundleDoesNotTakeTheLastSyncAlong) {
  WriteAndSync("large", dice_.Bytes(140 * kKiB));
  WriteAndSync("last", "last");
  const std::vector<LoggedBundle> bundles = Tail();
  const LoggedBundle& empty = bundles.at(bundles.size() - 2);
  ASSERT_EQ(empty.header_bytes, kBundleHeaderSize);
  ASSERT_FALSE(empty.vouched);
  ExpectLossOfNoMoreThan({empty.extent.offset, kBlockSize}, Harm::kZeroedBlock, bundles.size());
}

TEST_F(ParityTest, AHeaderIsNotRebuiltForPagesThatNeverArrived) {
  WriteAndSync("synced", "synced");
  const Ino ino = Tree(*filesystem_).Find("synced");
  const std::string bytes = dice_.Bytes(kBlockSize);
  for (PageIndex index = 1; index < 3; ++index) {
    PageWrite page{{ino, index}, bytes};
    Must(ftl().Write({&page, 1}, 0));
  }
  Must(PartsOf(ftl()).journal.Sync());
  // As if the power had failed before the flush, with only the second bundle stored.
  const Extent first = Tail().at(1).extent;
  const auto crashed = volume_.AfterKill();
  crashed->device().Poke(first.offset, std::string(first.bytes, '\0'));
  EXPECT_EQ(UnreadablePages(*Must(crashed->Mount())), Pages{});
}

TEST_F(ParityTest, EveryOtherHeaderCanBeLostAtOnceAndItsSegmentIsStillCleaned) {
  for (int file = 0; file < 40; ++file) {
    WriteAndSync(absl::StrCat(file), file % 3 == 0 ? Text(500) : dice_.Bytes(2 * kBlockSize));
  }
  const std::vector<LoggedBundle> bundles = Tail();
  const auto crashed = volume_.AfterKill();
  for (size_t i = 0; i + 1 < bundles.size(); i += 2) {
    crashed->device().Poke(bundles[i].extent.offset, std::string(kBlockSize, '\0'));
  }
  ASSERT_OK_AND_ASSIGN(const auto recovered, crashed->Mount());
  EXPECT_OK(Check(*recovered, /*scrub=*/true));

  Must(recovered->ftl().Clean());
  Must(recovered->DropCache());
  const SegmentId first = ftl().geometry().SegmentOf(Address{bundles[0].extent.offset});
  EXPECT_EQ(SegmentsOf(recovered->ftl())[first].live_bytes, 0);
  EXPECT_EQ(UnreadablePages(*recovered), Pages{});
  EXPECT_OK(Check(*recovered, /*scrub=*/true));
}

TEST(ParityCostTest, MovingASegmentStaysWithinTheCleaningOverhead) {
  for (const uint32_t segment_size : {128 * kKiB, 512 * kKiB, 4 * kMiB, 16 * kMiB}) {
    SimVolume volume(48 * uint64_t{segment_size});
    Must(Ftl::Format(volume.storage(), {.segment_size = segment_size}));
    const auto ftl = Must(Ftl::Open(volume.storage(), {.background = false}));
    const Geometry& geometry = ftl->geometry();
    // Whole pages have the least room for their records, and a few short ones add padding.
    Dice dice(1);
    const std::string bytes = dice.Bytes(kBlockSize);
    std::vector<PageWrite> pages;
    for (PageIndex index = 0; index < 3 * segment_size / kBlockSize; ++index) {
      const size_t length = index % 29 == 0 ? dice.Between(1, kBlockSize) : kBlockSize;
      pages.push_back({{Ino{1 << 20}, (1 << 24) + index}, {bytes.data(), length}});
    }
    Must(ftl->Write(absl::MakeSpan(pages), 0));
    Must(ftl->Checkpoint());

    FtlParts& parts = PartsOf(*ftl);
    const SegmentTable filled = SegmentsOf(*ftl);
    int moved = 0;
    for (uint32_t number = geometry.first_segment(); number < geometry.end_segment(); ++number) {
      const SegmentId id{number};
      if (filled[id].use != Segment::Use::kFull) continue;
      const Address before = SegmentsOf(*ftl).position().heads[1];
      const uint64_t begun = SegmentsOf(*ftl).clock();
      Evacuator evacuator(parts.context, parts.journal, parts.reader, parts.checkpointer);
      ASSERT_TRUE(Must(evacuator.Evacuate({.segment = id, .stream = 1})));
      // With the ends of segments that were left unused.
      const auto filled_to = [&](Address head, uint64_t segments_begun) {
        return segments_begun * segment_size - geometry.Room(head) % segment_size;
      };
      const SegmentTable after = SegmentsOf(*ftl);
      EXPECT_LE(filled_to(after.position().heads[1], after.clock()) - filled_to(before, begun),
                filled[id].live_bytes + geometry.cleaning_overhead())
          << "segments of " << segment_size;
      ++moved;
    }
    EXPECT_GE(moved, 2);
  }
}

}  // namespace
}  // namespace alphafs::test
