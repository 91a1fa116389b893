// The simulation has to be as cruel as it claims, or the other tests here prove nothing.
#include <rocksdb/env.h>

#include <set>
#include <string>

#include "fs/core/files.h"
#include "fs/core/names.h"
#include "ftl/device/buffer.h"
#include "tests/support/sim_volume.h"
#include "tests/support/status_macros.h"

namespace alphafs::test {
namespace {

void Fill(Device& device, uint64_t offset, char byte) {
  const Buffer block(kBlockSize);
  std::ranges::fill(block.span(), byte);
  ASSERT_OK(device.Write(offset, {block.view()}));
}

// 'o' if the block is old, 'n' if it is new, and 't' if it is torn between sectors.
char FateOf(SimDevice& device, uint64_t offset) {
  std::set<std::string> sectors;
  for (size_t at = 0; at < kBlockSize; at += kSectorSize) {
    const std::string sector = device.Peek({offset + at, kSectorSize});
    EXPECT_EQ(sector, std::string(kSectorSize, sector[0]));
    sectors.insert(sector);
  }
  return sectors.size() > 1 ? 't' : sectors.begin()->front();
}

TEST(SimulationTest, APowerCutDropsReordersAndTearsWhatWasNotFlushed) {
  SimVolume volume(kMiB);
  for (const int block : {0, 1, 2}) Fill(volume.device(), block * kBlockSize, 'o');
  ASSERT_OK(volume.device().Flush());
  for (const int block : {1, 2}) Fill(volume.device(), block * kBlockSize, 'n');

  std::set<std::string> outcomes;
  for (int seed = 0; seed < 300; ++seed) {
    Dice dice(seed);
    const auto cut = volume.AfterKill()->AfterPowerCut(dice);
    EXPECT_EQ(FateOf(cut->device(), 0), 'o');
    outcomes.insert({FateOf(cut->device(), kBlockSize), FateOf(cut->device(), 2 * kBlockSize)});
  }
  EXPECT_EQ(outcomes.size(), 9);
  EXPECT_EQ(FateOf(volume.AfterKill()->device(), kBlockSize), 'n');
  EXPECT_NE(volume.device().Peek({3 * kBlockSize, kBlockSize}), std::string(kBlockSize, '\0'));
}

TEST(SimulationTest, ADiscardDestroysTheBytesAndAPowerCutMayUndoIt) {
  SimVolume volume(kMiB);
  Fill(volume.device(), 0, 'o');
  ASSERT_OK(volume.device().Flush());
  ASSERT_OK(volume.device().Discard({0, kBlockSize}));
  const std::string old(kBlockSize, 'o');
  EXPECT_NE(volume.device().Peek({0, kBlockSize}), old);
  std::set<bool> kept;
  for (int seed = 0; seed < 100; ++seed) {
    Dice dice(seed);
    kept.insert(volume.AfterPowerCut(dice)->device().Peek({0, kBlockSize}) == old);
  }
  EXPECT_EQ(kept.size(), 2);
}

TEST(SimulationTest, APowerCutLosesTheNamesAndBytesThatRocksDbDidNotSync) {
  SimVolume volume(kMiB);
  std::unique_ptr<rocksdb::WritableFile> file;
  ASSERT_TRUE(volume.map().env()->NewWritableFile("/map/old", &file, {}).ok());
  ASSERT_TRUE(file->Append("synced").ok() && file->Sync().ok() && file->Append(" and not").ok());
  ASSERT_TRUE(volume.map().env()->RenameFile("/map/old", "/map/file").ok());

  std::set<std::string> outcomes;
  for (int seed = 0; seed < 100; ++seed) {
    Dice dice(seed);
    const SimDirectory::Contents files = volume.AfterPowerCut(dice)->map().Peek();
    ASSERT_EQ(files.size(), 1);
    outcomes.insert(files.contains("old") ? "old name" : files.at("file"));
    EXPECT_TRUE(files.begin()->second.starts_with("synced"));
  }
  for (const char* outcome : {"old name", "synced", "synced and not"}) {
    EXPECT_EQ(outcomes.erase(outcome), 1) << outcome;
  }
  EXPECT_FALSE(outcomes.empty()) << "no garbage";
}

TEST(SimulationTest, AVolumeKeepsASyncedFile) {
  SimVolume volume;
  ASSERT_OK(volume.Format());
  ASSERT_OK_AND_ASSIGN(const auto before, volume.Mount());
  ASSERT_OK_AND_ASSIGN(const Stat stat, before->names().Create({kRootIno, "a"}, {S_IFREG}));
  ASSERT_OK_AND_ASSIGN(OpenFile * file, before->files().Open(InoOf(stat)));
  ASSERT_OK(before->files().Write(*file, 0, "hello"));
  ASSERT_OK(before->files().Sync(InoOf(stat)));

  Dice dice(1);
  const auto cut = volume.AfterPowerCut(dice);
  ASSERT_OK_AND_ASSIGN(const auto after, cut->Mount());
  ASSERT_OK_AND_ASSIGN(file, after->files().Open(InoOf(stat)));
  EXPECT_EQ(after->files().ReadString(*file, 0, 100).value_or(""), "hello");
}

}  // namespace
}  // namespace alphafs::test
