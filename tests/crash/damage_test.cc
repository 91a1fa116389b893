// Bytes change behind the filesystem's back.
#include <set>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "fs/core/files.h"
#include "fs/core/names.h"
#include "tests/crash/harm.h"
#include "tests/crash/support.h"
#include "tests/support/bad_sectors.h"
#include "tests/support/ftl_internals.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

using Pages = std::set<PageId>;

std::string Everything(SimVolume& volume) {
  std::string bytes = volume.device().Peek({0, volume.device().size()});
  for (const auto& [name, file] : volume.map().Peek()) absl::StrAppend(&bytes, name, file);
  return bytes;
}

void ExpectRefusal(SimVolume& volume, absl::string_view words) {
  const std::string before = Everything(volume);
  const absl::Status status = volume.Mount().status();
  EXPECT_TRUE(absl::StrContains(status.message(), words)) << status;
  EXPECT_TRUE(Everything(volume) == before) << "a volume that was refused was written to";
}

// Where the stored bytes of every page are.
std::map<PageId, Extent> Places(Filesystem& filesystem, const Snapshot& tree) {
  std::map<PageId, Extent> places;
  for (const auto& file : tree.files) {
    EXPECT_OK(filesystem.ftl().ForEachPage({file.first}, [&](PageIndex index, const PageEntry& it) {
      if (it.stored != 0) places[{file.first, index}] = {it.offset, it.stored};
      return true;
    }));
  }
  return places;
}

// The pages that give EIO. All others have to be right.
Pages UnreadablePages(Filesystem& filesystem, const Snapshot& tree) {
  EXPECT_OK(filesystem.DropCache());
  Pages unreadable;
  for (const auto& [ino, file] : tree.files) {
    for (uint64_t offset = 0; offset < file.bytes.size(); offset += kBlockSize) {
      const absl::StatusOr<std::string> page = ReadFile(filesystem, ino, offset, kBlockSize);
      if (page.ok()) {
        EXPECT_TRUE(*page == file.bytes.substr(offset, kBlockSize)) << "wrong bytes";
      } else {
        EXPECT_ERRNO(page, EIO);
        unreadable.insert({ino, offset / kBlockSize});
      }
    }
  }
  return unreadable;
}

// Writes the log round twice, which leaves little of what is there in its place.
void ChurnTheLog(Filesystem& filesystem) {
  ASSERT_OK_AND_ASSIGN(const Ino ino, CreateFile(filesystem, "churn"));
  const uint64_t pages = filesystem.StatFs().f_bavail;
  Dice dice(1);
  ASSERT_OK(WriteFile(filesystem, ino, 0, dice.Bytes(pages * kBlockSize)));
  for (uint64_t i = 0; i < 2 * filesystem.ftl().geometry().size / kBlockSize; ++i) {
    ASSERT_OK(WriteFile(filesystem, ino, dice.Below(pages) * kBlockSize, dice.Bytes(kBlockSize)));
  }
  ASSERT_OK(filesystem.names().Unlink({kRootIno, "churn"}));
  ASSERT_OK(filesystem.ftl().Clean());
}

// How often each segment that is full had been written by then.
std::set<std::pair<uint32_t, uint32_t>> FullSegments(Ftl& ftl) {
  const Geometry& geometry = ftl.geometry();
  std::set<std::pair<uint32_t, uint32_t>> full;
  const SegmentTable segments = SegmentsOf(ftl);
  for (uint32_t number = geometry.first_segment(); number < geometry.end_segment(); ++number) {
    const Segment& segment = segments[SegmentId{number}];
    if (segment.use == Segment::Use::kFull) full.emplace(number, segment.writes);
  }
  return full;
}

class DamageTest : public testing::Test {
 protected:
  void SetUp() override {
    static const absl::StatusOr<AgedVolume> aged = MakeAgedVolume(50);
    Use(aged);
  }
  void Use(const absl::StatusOr<AgedVolume>& aged) {
    ASSERT_OK(aged);
    sound_ = aged->volume.get();
    tree_ = aged->tree;
    volume_ = sound_->AfterKill();
  }

  absl::Status MountAndExamine() {
    ASSIGN_OR_RETURN(const auto filesystem, volume_->Mount());
    RETURN_IF_ERROR(Examine(*filesystem, Model(tree_, kBlockSize)).status());
    return filesystem->Close();
  }

  const QuietLog quiet_;
  SimVolume* sound_ = nullptr;
  Snapshot tree_;
  std::unique_ptr<SimVolume> volume_;
};

class Format1DamageTest : public DamageTest {
 protected:
  void SetUp() override {
    static const absl::StatusOr<AgedVolume> aged = MakeAgedVolume(50, SimVolume::kFormat1);
    Use(aged);
  }
};

TEST_F(DamageTest, DamageCostsExactlyThePagesThatItHitsEvenAfterCleaningAndACrash) {
  size_t moved_while_damaged = 0;
  // One copy of the map is spared.
  ASSERT_OK_AND_ASSIGN(const Superblock superblock, ReadSuperblock(sound_->device()));
  ASSERT_OK_AND_ASSIGN(const auto store, MapStore::Open(sound_->device(), superblock));
  std::set<SegmentId> second_copies;
  for (const SegmentPair& pair : store->pairs()) second_copies.insert(pair[1]);
  for (uint64_t seed = 0; seed < 12; ++seed) {
    SCOPED_TRACE(absl::StrCat("seed ", seed));
    Dice dice(seed);
    volume_ = sound_->AfterKill();
    SimDevice& device = volume_->device();
    const auto any_block = [&] {
      return RoundDown(dice.Between(kSuperblockOffsets[1] + kBlockSize, device.size() - 1),
                       kBlockSize);
    };
    for (int hit = 0; hit < 60; ++hit) {
      const uint64_t block = any_block();
      if (second_copies.contains(superblock.geometry.SegmentOf(Address{block}))) continue;
      if (seed % 3 == 0)
        device.FlipBit(block + dice.Below(hit % 2 == 0 ? kBlockSize : 88), hit % 8);
      if (seed % 3 == 1) device.Poke(block, std::string(kBlockSize, '\0'));
      if (seed % 3 == 2) device.Poke(block, device.Peek({any_block(), kBlockSize}));
    }

    ASSERT_OK_AND_ASSIGN(auto filesystem, volume_->Mount());
    const std::map<PageId, Extent> places = Places(*filesystem, tree_);
    Pages hit;
    for (const auto& [page, place] : places) {
      if (device.Peek(place) != sound_->device().Peek(place)) hit.insert(page);
    }
    ASSERT_EQ(UnreadablePages(*filesystem, tree_), hit);

    ASSERT_NO_FATAL_FAILURE(ChurnTheLog(*filesystem));
    for (const auto& [page, place] : Places(*filesystem, tree_)) {
      moved_while_damaged += hit.contains(page) && place.offset != places.at(page).offset ? 1 : 0;
    }
    const auto cut = volume_->AfterPowerCut(dice);
    ASSERT_OK_AND_ASSIGN(const auto recovered, cut->Mount());
    ASSERT_EQ(UnreadablePages(*recovered, tree_), hit);

    for (const auto& [entry, ino] : tree_.names.entries) {
      if (hit.lower_bound({ino, 0}) == hit.lower_bound({ino, kEndOfFile})) continue;
      ASSERT_OK(recovered->names().Unlink({entry.first, entry.second}));
    }
    ASSERT_OK(Check(*recovered, /*scrub=*/true));
  }
  EXPECT_GT(moved_while_damaged, 20);
}

TEST_F(DamageTest, TheCleanerEmptiesSegmentsWhoseHeadersAreAllLost) {
  SimDevice& device = volume_->device();
  ASSERT_OK_AND_ASSIGN(const auto filesystem, volume_->Mount());
  for (uint64_t block = 0; block < device.size(); block += kBlockSize) {
    const std::string bytes = device.Peek({block, kBlockSize});
    if (DecodeBundle(filesystem->ftl().superblock(), Address{block}, bytes)) device.FlipBit(block);
  }
  const auto headless = FullSegments(filesystem->ftl());
  ASSERT_GT(headless.size(), 10);
  ASSERT_NO_FATAL_FAILURE(ChurnTheLog(*filesystem));
  EXPECT_EQ(UnreadablePages(*filesystem, tree_), Pages{});
  // A segment may stay only if moving its pages would gain nothing, so that it was never tried.
  const SegmentTable segments = SegmentsOf(filesystem->ftl());
  const Geometry& geometry = segments.geometry();
  size_t stayed = 0;
  for (const auto& full : FullSegments(filesystem->ftl())) {
    if (!headless.contains(full)) continue;
    const Segment& segment = segments[SegmentId{full.first}];
    EXPECT_LT(geometry.segment_size - segment.live_bytes, geometry.cleaning_overhead())
        << full.first;
    EXPECT_EQ(segment.aside_until, 0) << full.first;
    ++stayed;
  }
  EXPECT_LE(stayed, headless.size() / 10);
  EXPECT_OK(Check(*filesystem, /*scrub=*/true));
}

TEST_F(DamageTest, ASectorThatCannotBeReadCostsItsPageAndDoesNotStopTheCleaner) {
  ASSERT_OK_AND_ASSIGN(const auto filesystem, volume_->Mount());
  const std::map<PageId, Extent> places = Places(*filesystem, tree_);
  BadSectors bad(*volume_);
  Dice dice(1);
  for (int i = 0; i < 30; ++i) bad.Add({dice.Pick(places).second.offset, 1});
  Pages hit;
  for (const auto& [page, place] : places) {
    if (bad.Touch(place)) hit.insert(page);
  }
  EXPECT_EQ(UnreadablePages(*filesystem, tree_), hit);
  ChurnTheLog(*filesystem);
  EXPECT_EQ(UnreadablePages(*filesystem, tree_), hit);
}

TEST_F(DamageTest, SegmentsThatCouldNotBeReadForAMomentAreCleanedWhenNeeded) {
  ASSERT_OK_AND_ASSIGN(const auto filesystem, volume_->Mount());
  ASSERT_OK_AND_ASSIGN(const Ino ino, CreateFile(*filesystem, "rest"));
  const uint64_t pages = filesystem->StatFs().f_bavail;
  Dice dice(1);
  const auto overwrite = [&](uint64_t count) {
    for (; count > 0; --count) {
      ASSERT_OK(
          WriteFile(*filesystem, ino, dice.Below(pages) * kBlockSize, dice.Bytes(kBlockSize)));
    }
    ASSERT_OK(filesystem->SyncAll());
  };
  ASSERT_NO_FATAL_FAILURE(overwrite(4 * pages));
  volume_->SetHook([&](const SimRequest& request) {
    const bool hit =
        request.kind == SimRequest::kRead && !IsInMap(filesystem->ftl(), request.extent);
    return hit ? Error(EIO) : absl::OkStatus();
  });
  ASSERT_OK(filesystem->ftl().Clean());
  volume_->SetHook({});
  overwrite(4 * pages);
}

TEST_F(DamageTest, ADamagedPageCanBeOverwrittenButNotPatched) {
  ASSERT_OK_AND_ASSIGN(const auto filesystem, volume_->Mount());
  ASSERT_OK_AND_ASSIGN(const Ino ino, CreateFile(*filesystem, "file"));
  ASSERT_OK(WriteFile(*filesystem, ino, 0, std::string(kBlockSize, 'o')));
  ASSERT_OK(filesystem->DropCache());
  volume_->device().FlipBit(Places(*filesystem, {.files = {{ino, {}}}}).at({ino, 0}).offset);
  EXPECT_ERRNO(WriteFile(*filesystem, ino, 0, "patch"), EIO);
  EXPECT_ERRNO(WriteFile(*filesystem, ino, 9, "patch"), EIO);
  EXPECT_ERRNO(ReadFile(*filesystem, ino), EIO);
  ASSERT_OK(WriteFile(*filesystem, ino, 0, std::string(kBlockSize, 'n')));
  ASSERT_OK(filesystem->DropCache());
  EXPECT_EQ(ReadFile(*filesystem, ino).value_or(""), std::string(kBlockSize, 'n'));
}

TEST_F(Format1DamageTest, EitherSuperblockIsEnoughAndMountingRestoresTheOther) {
  for (const uint64_t offset : kSuperblockOffsets) {
    volume_->device().FlipBit(offset + 100);
    ASSERT_OK(MountAndExamine());
    volume_->device().Poke(offset, std::string(kBlockSize, '\0'));
    ASSERT_OK(MountAndExamine());
  }
  for (const uint64_t offset : kSuperblockOffsets) volume_->device().FlipBit(offset + 100);
  ExpectRefusal(*volume_, "superblock is damaged");
}

TEST_F(DamageTest, TruncatedDataIsRefused) {
  volume_->device().Resize(volume_->device().size() - kBlockSize);
  ExpectRefusal(*volume_, "truncated");
  volume_->device().Resize(kBlockSize);
  ExpectRefusal(*volume_, "truncated");
  volume_->device().Resize(0);
  ExpectRefusal(*volume_, "no alphafs superblock");
}

TEST_F(Format1DamageTest, HalvesThatDoNotBelongTogetherAreRefused) {
  ASSERT_OK(MountAndExamine());
  const auto stale_data = sound_->AfterKill();
  stale_data->map().Poke(volume_->map().Peek());
  ExpectRefusal(*stale_data, "data is older than map/");

  volume_->map().Settle();
  volume_->map().Poke(sound_->map().Peek());
  ExpectRefusal(*volume_, "map/ is older than data");

  SimVolume other(kSmallVolumeSize);
  ASSERT_OK(other.Format(SimVolume::kFormat1));
  volume_->map().Poke(other.map().Peek());
  ExpectRefusal(*volume_, "different volumes");

  volume_->map().Poke({});
  ExpectRefusal(*volume_, "map is missing");
}

TEST_F(Format1DamageTest, ADamagedMapGivesARefusalOrAnErrorButNeverAnotherTree) {
  Dice dice(1);
  const SimDirectory::Contents sound = sound_->map().Peek();
  int noticed = 0;
  for (const auto& [name, bytes] : sound) {
    for (int round = 0; round < 40 && !bytes.empty(); ++round) {
      SCOPED_TRACE(absl::StrCat(name, ", round ", round));
      SimDirectory::Contents damaged = sound;
      const size_t at = dice.Below(bytes.size());
      if (round == 0) {
        damaged.erase(name);
      } else if (round % 4 == 0) {
        damaged[name].resize(at);
      } else if (round % 4 == 1) {
        std::ranges::fill(absl::MakeSpan(damaged[name]).subspan(at, kSectorSize), '\0');
      } else {
        damaged[name][at] = static_cast<char>(bytes[at] ^ (1 << dice.Below(8)));
      }
      volume_ = sound_->AfterKill();
      volume_->map().Poke(damaged);
      const auto filesystem = volume_->Mount();
      const absl::StatusOr<Snapshot> tree =
          filesystem.ok() ? ReadTree(**filesystem) : filesystem.status();
      if (tree.ok()) {
        EXPECT_OK(Model(tree_, kBlockSize).Allows(*tree));
        continue;
      }
      ++noticed;
      const int error = ErrnoOf(tree.status());
      EXPECT_TRUE(error == EIO || error == EUCLEAN || error == EROFS) << tree.status();
      EXPECT_TRUE(absl::StrContains(tree.status().message(), "map")) << tree.status();
    }
  }
  EXPECT_GT(noticed, 80);
}

// The volume is killed with a tail of synced bundles, and each block of the tail is hit in turn.
TEST_F(DamageTest, DamageInTheSyncedLogIsNeverTakenForATornTail) {
  ASSERT_OK_AND_ASSIGN(
      const auto filesystem,
      volume_->Mount(SimVolume::SmallCache(), {.background = false, .checkpoint_bytes = kGiB}));
  ASSERT_OK(filesystem->ftl().Checkpoint());
  Dice dice(1);
  ASSERT_OK_AND_ASSIGN(const Ino ino, CreateFile(*filesystem, "journal"));
  Snapshot tree;
  std::string& bytes = tree.files[ino].bytes;
  // The last sync is a large one, which is vouched for at once.
  for (const size_t count : {10, 5000, 100, 30000, 100, 140000, 4096, 1, 270000}) {
    const std::string more = dice.Bytes(count);
    ASSERT_OK(WriteFile(*filesystem, ino, bytes.size(), more));
    ASSERT_OK(filesystem->files().Sync(ino));
    bytes += more;
  }

  const std::vector<LoggedBundle> bundles = Must(BundlesToReplay(*volume_->AfterKill()));
  int bad_pages = 0;
  for (const LoggedBundle& bundle : bundles) {
    for (uint64_t block = 0; block < bundle.extent.bytes; block += kBlockSize) {
      const auto crashed = volume_->AfterKill();
      crashed->device().FlipBit(bundle.extent.offset + block + 20);
      ASSERT_OK_AND_ASSIGN(const auto mounted, crashed->Mount());
      bad_pages += UnreadablePages(*mounted, tree).size();
    }
  }
  EXPECT_GE(bad_pages, bytes.size() / kBlockSize);

  // A header is lost for good only together with its parity.
  ASSERT_GT(bundles.size(), 12);
  for (size_t i = 0; i + 1 < bundles.size(); ++i) {
    const auto crashed = volume_->AfterKill();
    crashed->device().FlipBit(bundles[i].extent.offset + 20);
    crashed->device().FlipBit(bundles[i + 1].extent.offset + bundles[i + 1].header_bytes + 30);
    ExpectRefusal(*crashed, "the log is damaged");
    EXPECT_OK(Ftl::Open(crashed->storage(), {.read_only = true, .salvage = true}));
  }
}

TEST_F(DamageTest, AfterACrashAnUnreadableBlockCostsItsPageOrGivesARefusalThatSalvageGetsPast) {
  ASSERT_OK_AND_ASSIGN(
      const auto filesystem,
      volume_->Mount(SimVolume::SmallCache(), {.background = false, .checkpoint_bytes = kGiB}));
  // Goes on to a fresh segment, so that each sync below is one bundle.
  ASSERT_OK_AND_ASSIGN(const Ino filler, CreateFile(*filesystem, "filler"));
  const auto segments_begun = [&] { return filesystem->ftl().Stats().segment_writes_total; };
  for (const uint64_t before = segments_begun(); segments_begun() == before;) {
    ASSERT_OK(WriteFile(*filesystem, filler, 0, "filler"));
    ASSERT_OK(filesystem->files().Sync(filler));
  }
  ASSERT_OK(filesystem->ftl().Checkpoint());
  std::set<uint64_t> blocks;  // Those that recovery reads.
  ASSERT_OK_AND_ASSIGN(const Ino ino, CreateFile(*filesystem, "journal"));
  Snapshot tree;
  std::string& bytes = tree.files[ino].bytes;
  for (Dice dice(1); bytes.size() < 15 * kBlockSize;) {
    const std::string more = dice.Bytes(3 * kBlockSize);
    ASSERT_OK(WriteFile(*filesystem, ino, bytes.size(), more));
    ASSERT_OK(filesystem->files().Sync(ino));
    bytes += more;
  }
  const auto first = volume_->AfterKill();
  first->SetHook([&](const SimRequest& request) {
    for (uint64_t at = 0; request.kind == SimRequest::kRead && at < request.extent.bytes;
         at += kBlockSize) {
      blocks.insert(request.extent.offset + at);
    }
    return absl::OkStatus();
  });
  ASSERT_OK(Ftl::Open(first->storage(), {.read_only = true}));

  size_t refusals = 0;
  for (const uint64_t bad : blocks) {
    const auto crashed = volume_->AfterKill();
    crashed->SetHook([bad](const SimRequest& request) {
      const bool hit = bad - request.extent.offset < request.extent.bytes;
      return request.kind == SimRequest::kRead && hit ? Error(EIO) : absl::OkStatus();
    });
    if (const auto mounted = crashed->Mount(); mounted.ok()) {
      EXPECT_LE(UnreadablePages(**mounted, tree).size(), 1);
      continue;
    }
    ++refusals;
    ExpectRefusal(*crashed, "the end of the log cannot be read");
    EXPECT_OK(Ftl::Open(crashed->storage(), {.salvage = true}));
  }
  // The header and the pages of the last bundle, and the place of each stream's next one.
  EXPECT_EQ(refusals, 1 + 3 + kStreams);
}

}  // namespace
}  // namespace alphafs::test
