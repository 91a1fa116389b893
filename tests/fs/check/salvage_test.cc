// Damages the map of a volume with a history, and holds the repair to a model of what it held.
// ALPHAFS_EVERY_BLOCK=1 tries each block of the map in place of a sample.
#include <gtest/gtest.h>

#include <cstdio>
#include <cstdlib>
#include <map>
#include <set>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "fs/check/checker.h"
#include "ftl/device/buffer.h"
#include "ftl/format/bundle.h"
#include "ftl/format/keys.h"
#include "ftl/map/spares.h"
#include "tests/support/ftl_internals.h"
#include "tests/support/sim_volume.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

constexpr uint64_t kPage = 4096;
constexpr char kXattr[] = "user.note";

// An inode as it should be.
struct Node {
  Ino parent{};
  std::string name;
  mode_t mode = 0;
  std::string xattr;
  uint64_t size = 0;
  std::map<PageIndex, std::string> pages;  // Without the zeros at their ends.
};

struct Model {
  std::map<Ino, Node> nodes;
  Ino last_ino{};
};

// Makes the same changes to a mounted volume and to its model.
class History {
 public:
  History(Filesystem& filesystem, Model& model, uint64_t seed)
      : filesystem_(filesystem), model_(model), dice_(seed) {}

  void Populate() {
    for (int i = 0; i < 30; ++i) Create(kRootIno, S_IFDIR | 0755);
    for (int i = 0; i < 3000; ++i) {
      const Ino ino = CreateFile();
      if (i % 500 == 250) Write(ino, 0, 200 * kPage);
      if (i == 1000) {
        for (int page = 0; page < 300; ++page) Write(ino, dice_.Below(uint64_t{1} << 50), 9);
      }
    }
  }

  void Churn(int changes) {
    for (int i = 0; i < changes; ++i) {
      const Ino ino = AnyFile();
      const uint64_t size = model_.nodes[ino].size;
      const uint64_t roll = dice_.Below(100);
      if (roll < 25 || size > kPage) {
        Write(ino, dice_.Below(size + 1), 20);
      } else if (roll < 40) {
        Delete(ino);
      } else if (roll < 50) {
        Rename(ino);
      } else if (roll < 60) {
        SetAttributes(ino);
      } else if (roll < 70) {
        Truncate(ino, dice_.Below(kPage));
      } else {
        CreateFile();
      }
    }
    for (const auto& [ino, node] : model_.nodes) {
      if (node.pages.size() < 64) continue;
      for (int i = 0; i < 25; ++i) Write(ino, dice_.Pick(node.pages).first * kPage + 100, 50);
      if (node.size < kMiB) Truncate(ino, node.size - dice_.Below(5 * kPage));
    }
    Must(filesystem_.SyncAll());
  }

 private:
  Ino AnyDirectory() { return Ino{dice_.Between(2, 31)}; }
  Ino AnyFile() {
    // The newest files are the ones of which older runs know nothing.
    const auto last = static_cast<uint64_t>(model_.nodes.rbegin()->first);
    return model_.nodes.lower_bound(Ino{dice_.Between(dice_.Percent(25) ? last - 50 : 32, last)})
        ->first;
  }
  std::string NewName() { return absl::StrCat("n", dice_.Below(uint64_t{1} << 40)); }

  Ino Create(Ino parent, mode_t mode) {
    const std::string name = NewName();
    const Ino ino = InoOf(Must(filesystem_.names().Create({parent, name}, {mode})));
    filesystem_.names().Forget(ino);
    model_.nodes[ino] = {parent, name, mode};
    return model_.last_ino = ino;
  }
  Ino CreateFile() {
    const Ino ino = Create(AnyDirectory(), S_IFREG | 0644);
    if (dice_.Percent(95)) Write(ino, 0, dice_.Between(1, 200));
    if (dice_.Percent(10)) SetAttributes(ino);
    return ino;
  }
  void Write(Ino ino, uint64_t offset, size_t count) {
    const std::string bytes = dice_.Bytes(count);
    OpenFile& file = *Must(filesystem_.files().Open(ino));
    EXPECT_EQ(Must(filesystem_.files().Write(file, offset, bytes)), count);
    filesystem_.files().Close(file);
    Node& node = model_.nodes[ino];
    for (size_t done = 0, part = 0; done < count; done += part) {
      const size_t start = (offset + done) % kPage;
      part = std::min(count - done, kPage - start);
      std::string& page = node.pages[(offset + done) / kPage];
      page.resize(std::max<uint64_t>(page.size(), start + part));
      page.replace(start, part, bytes, done, part);
    }
    node.size = std::max(node.size, offset + count);
  }
  void Truncate(Ino ino, uint64_t size) {
    Must(filesystem_.attributes().Set(ino, {.size = size}));
    Node& node = model_.nodes[ino];
    node.size = size;
    node.pages.erase(node.pages.upper_bound(size / kPage), node.pages.end());
    std::string& last = node.pages[size / kPage];
    last.resize(std::min<uint64_t>(last.size(), size % kPage));
  }
  void SetAttributes(Ino ino) {
    Node& node = model_.nodes[ino];
    node.mode = S_IFREG | dice_.Below(0600);
    node.xattr = dice_.Bytes(8);
    Must(filesystem_.attributes().Set(ino, {.mode = node.mode}));
    Must(filesystem_.attributes().SetXattr(ino, kXattr, node.xattr));
  }
  void Rename(Ino ino) {
    Node& node = model_.nodes[ino];
    const Ino parent = AnyDirectory();
    const std::string name = NewName();
    Must(filesystem_.names().Rename({node.parent, node.name}, {parent, name}));
    node.parent = parent;
    node.name = name;
  }
  void Delete(Ino ino) {
    Must(filesystem_.names().Unlink({model_.nodes[ino].parent, model_.nodes[ino].name}));
    model_.nodes.erase(ino);
  }

  Filesystem& filesystem_;
  Model& model_;
  Dice dice_;
};

// Holds a repaired volume and the repair's report to the model.
class Verdict {
 public:
  Verdict(Filesystem& filesystem, const Model& model, const CheckReport& report)
      : filesystem_(filesystem), model_(model) {
    for (const Problem& problem : report.repaired.listed) told_.insert(problem.fault);
    for (const DamagedFile& file : report.damaged_files) damaged_.insert(file.path);
    places_[kRootIno] = {};
    Walk(kRootIno, "");
  }

  // Returns how many inodes are just as they were.
  size_t CountIntact() {
    size_t intact = 0;
    for (const auto& [ino, node] : model_.nodes) {
      const bool named = HasItsName(ino, node);
      if (!places_.contains(ino)) continue;
      const bool attributes = HasItsAttributes(ino, node);
      intact += (S_ISDIR(node.mode) || HasItsContents(ino, node)) && named && attributes ? 1 : 0;
    }
    return intact;
  }

 private:
  struct Place {
    Ino parent{};
    std::string name;
    std::string path;
  };

  void Walk(Ino directory, const std::string& path) {
    for (const DirEntry& entry : Must(filesystem_.names().List(directory, 0, SIZE_MAX))) {
      if (entry.name == "." || entry.name == "..") continue;
      const Place place{directory, entry.name, absl::StrCat(path, "/", entry.name)};
      if (place.path != "/lost+found") {
        if (!model_.nodes.contains(entry.ino)) ExpectNothingButEio(place.path);
        EXPECT_TRUE(places_.emplace(entry.ino, place).second) << place.path << " is an old name";
      }
      if (S_ISDIR(entry.type)) Walk(entry.ino, place.path);
    }
  }

  // If all trace of its deletion is lost, a file cannot be told from one that is lost itself.
  void ExpectNothingButEio(const std::string& path) {
    EXPECT_TRUE(absl::StartsWith(path, "/lost+found/") && damaged_.contains(path)) << path;
    EXPECT_ERRNO(Tree(filesystem_).TryRead(path.substr(1)), EIO) << path;
  }

  bool Told(Ino ino, absl::string_view lost) {
    const std::string& path = places_.at(ino).path;
    return told_.contains(absl::StrCat(Quote(path.empty() ? "/" : path), " has lost ", lost));
  }

  bool HasItsName(Ino ino, const Node& node) {
    if (const auto found = places_.find(ino); found != places_.end()) {
      const Place& place = found->second;
      if (place.parent == node.parent && place.name == node.name) return true;
      EXPECT_EQ(place.path, absl::StrCat("/lost+found/#", static_cast<uint64_t>(ino)));
    }
    if (!places_.contains(node.parent)) return false;  // That has to be told in its turn.
    const std::string path = absl::StrCat(places_[node.parent].path, "/", node.name);
    EXPECT_TRUE(told_.contains("the name " + Quote(path) + " is lost") ||
                Told(node.parent, "entries") || Told(node.parent, "its inode"))
        << path;
    return false;
  }

  bool HasItsAttributes(Ino ino, const Node& node) {
    const bool has_mode = Must(filesystem_.attributes().Get(ino)).st_mode == node.mode;
    EXPECT_TRUE(has_mode || Told(ino, "its inode")) << places_[ino].path;
    const std::string xattr = filesystem_.attributes().GetXattr(ino, kXattr).value_or("");
    if (xattr == node.xattr) return has_mode;
    EXPECT_EQ(xattr, "") << places_[ino].path;
    EXPECT_TRUE(Told(ino, "extended attributes or an ACL") || Told(ino, "its inode"));
    return false;
  }

  bool HasItsContents(Ino ino, const Node& node) {
    const std::string& path = places_[ino].path;
    const uint64_t size = Must(filesystem_.files().SizeOf(ino));
    bool intact = size == node.size;
    EXPECT_TRUE(intact || Told(ino, "its size")) << path;
    OpenFile& file = *Must(filesystem_.files().Open(ino));
    for (auto [index, expected] : node.pages) {
      const absl::StatusOr<std::string> read =
          filesystem_.files().ReadString(file, index * kPage, kPage, /*sets_atime=*/false);
      if (read.ok()) {
        expected.resize(LengthWithin(size, index, kPage));
        EXPECT_TRUE(*read == expected) << path << ", page " << index;
        continue;
      }
      intact = false;
      EXPECT_ERRNO(read, EIO);
      EXPECT_TRUE(damaged_.contains(path)) << path;
    }
    filesystem_.files().Close(file);
    return intact;
  }

  Filesystem& filesystem_;
  const Model& model_;
  std::set<std::string> told_;
  std::set<std::string> damaged_;
  std::map<Ino, Place> places_;
};

struct MapBlock {
  std::string table;
  uint64_t index = 0;
  std::array<uint64_t, 2> offsets{};
};

std::vector<MapBlock> BlocksOfMap(SimVolume& volume) {
  const Superblock superblock = Must(ReadSuperblock(volume.device()));
  const uint64_t per_pair = superblock.geometry.segment_size / kBlockSize;
  const Root root = Must(RootSlots(volume.device(), superblock).Load());
  std::vector<MapBlock> blocks;
  for (const auto& [name, table] : root.tables) {
    uint64_t index = 0;
    for (const BlockRun run : table.runs) {
      for (uint64_t number = run.first; number < run.end(); ++number) {
        MapBlock& block = blocks.emplace_back(MapBlock{name, index++});
        for (const int copy : {0, 1}) {
          const SegmentId segment = root.pairs[number / per_pair][copy];
          block.offsets[copy] =
              Offset(superblock.geometry.Start(segment)) + number % per_pair * kBlockSize;
        }
      }
    }
  }
  return blocks;
}

void Zero(SimVolume& volume, uint64_t offset) {
  volume.device().Poke(offset, std::string(kBlockSize, '\0'));
}

void Lose(SimVolume& volume, const MapBlock& block) {
  for (const uint64_t offset : block.offsets) Zero(volume, offset);
}

CheckReport CheckWithoutWriting(SimVolume& volume) {
  volume.SetHook([](const SimRequest& request) {
    EXPECT_TRUE(request.reads());
    return absl::OkStatus();
  });
  CheckReport report = Must(CheckVolume(volume.storage()));
  volume.SetHook({});
  return report;
}

// Restores or deletes the damaged files, and writes all over the rest of the volume.
void ExpectWritable(SimVolume& volume, const Model& model, const CheckReport& report) {
  {
    const auto filesystem = Must(volume.Mount());
    const Tree tree(*filesystem);
    bool overwrite = false;
    for (const DamagedFile& file : report.damaged_files) {
      const std::string path = file.path.substr(1);
      const uint64_t size = tree.StatOf(path).st_size;
      overwrite = !overwrite;
      if (overwrite && size < kMiB) {
        tree.Write(path, std::string(size, 'x'));
      } else {
        Must(filesystem->names().Unlink(tree.NameOf(path)));
      }
    }
    const std::string filler = Dice(1).Bytes(4 * kMiB);
    for (uint64_t written = 0; written < volume.device().size(); written += filler.size()) {
      EXPECT_GT(tree.Write("filler", filler), model.last_ino);
    }
    Must(filesystem->Close());
  }
  EXPECT_EQ(Must(CheckVolume(volume.storage(), {.scrub = true})).ToString(), "");
}

// Returns the share of the inodes that are just as they were.
double ExpectSalvaged(SimVolume& volume, const Model& model, const CheckReport& report) {
  EXPECT_EQ(report.problems.count, 0) << report.ToString();
  const size_t intact = Verdict(*Must(volume.Mount()), model, report).CountIntact();
  ExpectWritable(volume, model, report);
  return static_cast<double>(intact) / model.nodes.size();
}

// The parameter is whether the volume has crashed. Its map then holds patched pages, and there is a
// log to replay.
class SalvageTest : public testing::TestWithParam<bool> {
 protected:
  void SetUp() override {
    Must(volume_->Format());
    auto filesystem = Must(volume_->Mount());
    History history(*filesystem, model_, 1);
    history.Populate();
    for (int round = 0; round < 4; ++round) {
      Must(filesystem->SyncAll());
      Must(filesystem->ftl().Checkpoint());
      history.Churn(300);
    }
    if (GetParam()) {
      const auto crashed = volume_->AfterKill();
      filesystem.reset();
      History(*Must(crashed->Mount()), model_, 2).Churn(100);
      volume_ = crashed->AfterKill();
      ASSERT_GT(Must(LastCheckpointOf(volume_->storage())).saved_patches, 100);
    } else {
      Must(filesystem->Close());
    }
    blocks_ = BlocksOfMap(*volume_);
    std::set<std::string> tables;
    for (const MapBlock& block : blocks_) {
      if (!IsSpareName(block.table)) tables.insert(block.table);
    }
    ASSERT_GE(tables.size(), 3);
    newest_table_ = *tables.rbegin();
  }

  std::unique_ptr<SimVolume> volume_ = std::make_unique<SimVolume>(32 * kMiB);
  Model model_;
  std::vector<MapBlock> blocks_;
  std::string newest_table_;
};

TEST_P(SalvageTest, ALostBlockCostsLittleAndAllOfThatIsNamed) {
  const bool every = std::getenv("ALPHAFS_EVERY_BLOCK") != nullptr;
  Dice dice(3);
  double least_intact = 1;
  for (const MapBlock& block : blocks_) {
    if (!every && !dice.Percent(block.table == newest_table_ ? 30 : 6)) continue;
    SCOPED_TRACE(absl::StrCat("block ", block.index, " of ", block.table));
    const auto volume = volume_->AfterKill();
    Lose(*volume, block);
    const CheckReport report = Must(RepairVolume(volume->storage()));
    ASSERT_EQ(report.repaired.listed.at(0).fault, "the map has lost both copies of 1 block");
    const double intact = ExpectSalvaged(*volume, model_, report);
    EXPECT_GT(intact, IsSpareName(block.table) ? 0.9999 : 0.7);
    least_intact = std::min(least_intact, intact);
    if (every) std::printf("block %lu of %s: %.4f\n", block.index, block.table.c_str(), intact);
    if (HasFailure()) return;
  }
  EXPECT_LT(least_intact, 1);
}

TEST_P(SalvageTest, ManyLostBlocksAreSurvivedAndACheckForetellsTheRepair) {
  for (uint64_t seed = 0; seed < 2; ++seed) {
    SCOPED_TRACE(seed);
    Dice dice(seed);
    const auto volume = volume_->AfterKill();
    for (const MapBlock& block : blocks_) {
      if (dice.Percent(15)) Lose(*volume, block);
    }
    const CheckReport foretold = CheckWithoutWriting(*volume);
    const CheckReport report = Must(RepairVolume(volume->storage()));
    EXPECT_EQ(foretold.repaired.count, 0);
    const CheckReport expected{.problems = report.repaired, .damaged_files = report.damaged_files};
    EXPECT_TRUE(foretold.ToString() == expected.ToString());
    ExpectSalvaged(*volume, model_, report);
  }
}

TEST_P(SalvageTest, ATableThatIsLostWholeLetsNothingOlderShowThrough) {
  for (const MapBlock& block : blocks_) {
    if (absl::StartsWith(block.table, newest_table_)) Lose(*volume_, block);
  }
  const absl::Status refusal = volume_->Mount().status();
  EXPECT_ERRNO(refusal, EIO);
  EXPECT_TRUE(absl::EndsWith(refusal.message(), "'alphafs check --repair'")) << refusal;
  ExpectSalvaged(*volume_, model_, Must(RepairVolume(volume_->storage())));
}

TEST_P(SalvageTest, ARepairThatLosesPowerCanBeRunAgainAndStillNamesEverything) {
  Dice dice(5);
  for (const MapBlock& block : blocks_) {
    if (!IsSpareName(block.table) && block.index % 8 == 1) Lose(*volume_, block);
  }
  std::vector<std::unique_ptr<SimVolume>> cuts;
  volume_->SetHook([&](const SimRequest& request) {
    if (request.kind == SimRequest::kFlush) cuts.push_back(volume_->AfterPowerCut(dice));
    return absl::OkStatus();
  });
  const CheckReport whole = Must(RepairVolume(volume_->storage()));
  volume_->SetHook({});

  int half_repaired = 0;
  for (size_t i = 0; i < cuts.size(); i += std::getenv("ALPHAFS_EVERY_BLOCK") != nullptr ? 1 : 4) {
    SCOPED_TRACE(absl::StrCat("flush ", i, " of ", cuts.size()));
    const absl::Status mounted = cuts[i]->AfterKill()->Mount().status();
    half_repaired += absl::StrContains(mounted.message(), "was cut off") ? 1 : 0;
    CheckReport report = Must(RepairVolume(cuts[i]->storage(), {.scrub = true}));
    // A volume that mounts has had its repair finished.
    if (mounted.ok()) report.repaired = whole.repaired;
    ExpectSalvaged(*cuts[i], model_, report);
    if (HasFailure()) return;
  }
  EXPECT_GT(half_repaired, 0);
}

TEST_P(SalvageTest, BadCopiesAreReportedAndMendedWithNothingLost) {
  Dice dice(9);
  for (const MapBlock& block : blocks_) Zero(*volume_, block.offsets[dice.Below(2)]);
  const auto roots = RootPlaces(Must(ReadSuperblock(volume_->device())).geometry);
  for (const int place : {0, 1, 3}) Zero(*volume_, roots[place].offset);
  EXPECT_EQ(CheckWithoutWriting(*volume_).ToString(),
            absl::StrCat("the map has lost one copy of ", blocks_.size(),
                         " blocks\nthe map's root has lost 3 of its 4 copies\n"));
  const CheckReport report = Must(RepairVolume(volume_->storage()));
  EXPECT_EQ(report.repaired.count, 2);
  EXPECT_EQ(ExpectSalvaged(*volume_, model_, report), 1);
}

TEST_P(SalvageTest, ATornRootIsAProblemOnlyIfTheVolumeWasClosed) {
  const auto roots = RootPlaces(Must(ReadSuperblock(volume_->device())).geometry);
  for (const int place : {2, 3}) volume_->device().FlipBit(roots[place].offset + 600);
  EXPECT_EQ(CheckWithoutWriting(*volume_).clean(), GetParam());
}

INSTANTIATE_TEST_SUITE_P(Each, SalvageTest, testing::Bool(),
                         [](const auto& crashed) { return crashed.param ? "Crashed" : "Closed"; });

TEST(FullSalvageTest, AVolumeThatIsFullOfSmallFilesIsRepairedAndCanBeEmptied) {
  SimVolume volume(8 * kMiB);
  Must(volume.Format(SimVolume::kSmallSegments));
  {
    const auto filesystem = Must(volume.Mount());
    Dice dice(1);
    for (absl::Status status; ErrnoOf(status) != ENOSPC;) {
      Must(status);
      const std::string name = absl::StrCat(dice.Next(), dice.Next());
      const absl::StatusOr<Stat> made = filesystem->names().Create({kRootIno, name}, {S_IFREG});
      status = made.status();
      if (!made.ok()) continue;
      OpenFile& file = *Must(filesystem->files().Open(InoOf(*made)));
      filesystem->files().Write(file, 0, "x").IgnoreError();  // Names fit for longer than data.
      filesystem->files().Close(file);
      filesystem->names().Forget(InoOf(*made));
    }
    Must(filesystem->Close());
  }
  for (const MapBlock& block : BlocksOfMap(volume)) {
    if (!IsSpareName(block.table) && block.index % 4 == 0) Lose(volume, block);
  }
  EXPECT_EQ(Must(RepairVolume(volume.storage())).problems.count, 0);

  const auto filesystem = Must(volume.Mount());
  const Tree tree(*filesystem);
  for (const std::string directory : {"lost+found", ""}) {
    for (const std::string& name : tree.List(directory)) {
      if (name != "lost+found") Must(filesystem->names().Unlink({tree.Find(directory), name}));
    }
  }
  tree.Write("new", Dice(2).Bytes(kMiB));
  Must(filesystem->Close());
  EXPECT_EQ(Must(CheckVolume(volume.storage(), {.scrub = true})).ToString(), "");
}

TEST(LostPageTest, AMoveInTheLogDoesNotBringBackTheBaseOfLostPatches) {
  SimVolume volume(6 * kMiB);
  Must(volume.Format(SimVolume::kSmallSegments));
  const auto filesystem = Must(volume.Mount());
  const PageId page{Tree(*filesystem).Write("file", Dice(1).Bytes(kPage)), 0};
  Must(filesystem->DropCache());
  PartsOf(filesystem->ftl()).journal.Audit([&](State& state) {
    const auto base = Must(state.pages().Set(page, PageEntry::Lost(kPage)));
    const Record move{.type = RecordType::kMove, .page = page, .entry = base.value_or(PageEntry{})};
    Must(state.Apply({move}));
  });
  EXPECT_ERRNO(Tree(*filesystem).TryRead("file"), EIO);
}

TEST(LostPageTest, DeadPagesInTheLogDoNotMakeUpForThoseOfADamagedHeader) {
  constexpr uint64_t kPages = 2000;
  constexpr uint64_t kStride = 64 * kPage;
  const std::string bytes = Dice(1).Bytes(kPage);
  SimVolume volume(32 * kMiB);
  Must(volume.Format());
  Ino ino{};
  Address hidden{};
  {
    const auto filesystem = Must(volume.Mount());
    for (const uint64_t shift : {kPage, uint64_t{0}}) {
      if (shift == 0) Must(filesystem->attributes().Set(ino, {.size = 0}));
      for (uint64_t i = 0; i < kPages; ++i) {
        ino = Tree(*filesystem).Write("file", bytes, i * kStride + shift);
      }
      Must(filesystem->DropCache());
    }
    PartsOf(filesystem->ftl()).journal.Audit([&](State& state) {
      hidden = Must(state.pages().Get({ino, kPages / 4 * 64})).value_or(PageEntry{}).address();
    });
    Must(filesystem->Close());
  }
  const Superblock superblock = Must(ReadSuperblock(volume.device()));
  const Buffer buffer(superblock.geometry.segment_size);
  uint64_t header = RoundDown(Offset(hidden), kBlockSize);
  do {
    Must(volume.device().Read(header -= kBlockSize, buffer.span()));
  } while (!DecodeBundle(superblock, Address{header}, buffer.view()));
  Zero(volume, header);

  int holes = 0;  // In a file whose record, with its count of pages, is left.
  for (const MapBlock& block : BlocksOfMap(volume)) {
    if (IsSpareName(block.table)) continue;
    const auto damaged = volume.AfterKill();
    Lose(*damaged, block);
    const std::string report =
        CheckReport{.problems = Must(RepairVolume(damaged->storage())).repaired}.ToString();
    const auto filesystem = Must(damaged->Mount());
    OpenFile& file = *Must(filesystem->files().Open(ino));
    const auto read = filesystem->files().ReadString(file, kPages / 4 * kStride, kPage);
    filesystem->files().Close(file);
    if (!read.ok() || *read == bytes) continue;
    holes += absl::StrContains(report, "its size") ? 0 : 1;
    EXPECT_TRUE(absl::StrContains(report, "pages that may not all have been located")) << report;
  }
  EXPECT_GT(holes, 0);
}

TEST(MalformedChunkTest, ItsPagesReadAsEioAndTheFileIsNamed) {
  for (const FormatOptions& format : {SimVolume::kSmallSegments, SimVolume::kFormat1}) {
    SimVolume volume(6 * kMiB);
    Must(volume.Format(format));
    const std::string bytes = Dice(1).Bytes(70 * kPage + 5);
    Ino ino{};
    {
      const auto filesystem = Must(volume.Mount());
      ino = Tree(*filesystem).Write("file", bytes);
      Must(filesystem->DropCache());
      Must(filesystem->ftl().Checkpoint());
      PartsOf(filesystem->ftl()).keys->Set(PageMap::KeyOf({ino, 64}), "\x01");
      Must(filesystem->Close());
    }
    const CheckReport report = Must(RepairVolume(volume.storage()));
    EXPECT_EQ(report.problems.count, 0);
    ASSERT_EQ(report.damaged_files.size(), 1);
    EXPECT_EQ(report.damaged_files[0].pages, 7);

    const auto filesystem = Must(volume.Mount());
    Files& files = filesystem->files();
    OpenFile& file = *Must(files.Open(ino));
    EXPECT_TRUE(Must(files.ReadString(file, 0, 64 * kPage)) == bytes.substr(0, 64 * kPage));
    EXPECT_ERRNO(files.ReadString(file, 70 * kPage, 1), EIO);
    EXPECT_ERRNO(files.Write(file, 65 * kPage + 1, "x"), EIO);
    EXPECT_EQ(Must(files.Seek(file, 0, SEEK_HOLE)), bytes.size());
    files.Close(file);
    Tree(*filesystem).Write("file", bytes.substr(64 * kPage), 64 * kPage);
    Must(filesystem->files().Sync(ino));
    const auto crashed = volume.AfterKill();
    EXPECT_EQ(Must(CheckVolume(crashed->storage(), {.scrub = true})).ToString(), "");
    EXPECT_TRUE(Tree(*Must(crashed->Mount())).Read("file") == bytes);
  }
}

}  // namespace
}  // namespace alphafs::test
