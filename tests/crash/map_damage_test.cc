// Damage to the parts of a format 2 volume that are stored more than once.
#include <vector>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "fs/check/checker.h"
#include "tests/crash/support.h"
#include "tests/support/ftl_internals.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

// The superblocks, the roots, and the map's blocks up to the last that is in use.
std::vector<uint64_t> BlocksOutsideTheLog(SimVolume& volume) {
  const Superblock superblock = Must(ReadSuperblock(volume.device()));
  const Geometry& geometry = superblock.geometry;
  std::vector<uint64_t> blocks = {kSuperblockOffsets[0], kSuperblockOffsets[1],
                                  geometry.far_offset};
  for (const Extent place : RootPlaces(geometry)) blocks.push_back(place.offset);
  const auto store = Must(MapStore::Open(volume.device(), superblock));
  const std::vector<SegmentPair> pairs = store->pairs();
  for (uint64_t at = 0; at < store->used_end() / kMapBlockPayload * kBlockSize; at += kBlockSize) {
    for (const SegmentId id : pairs[at / geometry.segment_size]) {
      blocks.push_back(Offset(geometry.Start(id)) + at % geometry.segment_size);
    }
  }
  return blocks;
}

TEST(MapDamageTest, NoSingleBlockOutsideTheLogCostsAnything) {
  const QuietLog quiet;
  const AgedVolume aged = Must(MakeAgedVolume(50));
  const auto crashed = aged.volume->AfterKill();
  Must(crashed->Mount());  // And not closed.
  for (SimVolume* sound : {aged.volume.get(), crashed.get()}) {
    const std::vector<uint64_t> blocks = BlocksOutsideTheLog(*sound);
    ASSERT_GT(blocks.size(), 10);
    for (const uint64_t block : blocks) {
      const auto volume = sound->AfterKill();
      volume->device().Poke(block, std::string(kBlockSize, '\0'));
      ASSERT_OK_AND_ASSIGN(const auto filesystem, volume->Mount());
      ASSERT_OK(Examine(*filesystem, Model(aged.tree, kBlockSize))) << block;
    }
  }
}

TEST(MapDamageTest, NoEraseUnitOfAClosedVolumeCostsAName) {
  constexpr uint64_t kUnit = 4 * kMiB;
  constexpr int kFiles = 6000;
  const QuietLog quiet;
  SimVolume sound(256 * kMiB);
  Must(sound.Format());
  {
    const auto filesystem = Must(sound.Mount());
    const Tree tree(*filesystem);
    // The map has to grow once few segments are free, and those lie close together.
    const std::string filler(filesystem->StatFs().f_bavail * kBlockSize * 9 / 10, 'f');
    tree.Write("filler", filler);
    Must(filesystem->DropCache());
    const uint64_t before = filesystem->Stats().ftl.map_space_bytes;
    Dice dice(1);
    for (int i = 0; i < kFiles; ++i) {
      tree.Make(absl::StrCat(i),
                {.mode = S_IFLNK | 0777, .target = absl::BytesToHexString(dice.Bytes(150))});
    }
    ASSERT_GT(filesystem->Stats().ftl.map_space_bytes, before);
    for (const SegmentPair& pair : PartsOf(filesystem->ftl()).store->pairs()) {
      const Geometry& geometry = filesystem->ftl().geometry();
      EXPECT_GT(geometry.Start(pair[1]) - geometry.Start(pair[0]), kUnit);
    }
    Must(filesystem->Close());
  }
  const std::vector<uint64_t> blocks = BlocksOutsideTheLog(sound);
  int units = 0;
  for (uint64_t unit = 0; unit < sound.device().size(); unit += kUnit) {
    if (std::ranges::none_of(blocks, [&](uint64_t block) { return block - unit < kUnit; }))
      continue;
    ++units;
    const auto volume = sound.AfterKill();
    volume->device().Poke(unit, std::string(kUnit, '\0'));
    const auto filesystem = Must(volume->Mount());
    EXPECT_EQ(Tree(*filesystem).List("").size(), kFiles + 1) << unit;
    EXPECT_OK(Check(*filesystem)) << unit;
    Must(filesystem->Close());
    // What was read from the other copy has been mended, and the rest with it.
    int damaged = 0;
    const Superblock superblock = Must(ReadSuperblock(volume->device(), &damaged));
    EXPECT_EQ(damaged, 0);
    EXPECT_EQ(Must(MapStore::Open(volume->device(), superblock))->Scrub().lost_blocks, 0);
  }
  EXPECT_GE(units, 4);
}

TEST(MapDamageTest, FormattingRemovesTheFarSuperblockOfALargerVolume) {
  SimVolume volume(64 * kMiB);
  Must(volume.Format());
  const std::string far = volume.device().Peek({32 * kMiB, kBlockSize});
  ASSERT_OK(DecodeSuperblock(far));
  volume.device().Resize(40 * kMiB);
  Must(volume.Format({.label = "smaller"}));
  volume.device().Poke(0, std::string(2 * kMiB, '\0'));
  EXPECT_EQ(Must(ReadSuperblock(volume.device())).label, "smaller");
  EXPECT_OK(volume.Mount());
}

}  // namespace
}  // namespace alphafs::test
