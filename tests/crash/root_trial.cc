#include "tests/crash/root_trial.h"

#include <string>

#include "ftl/base/status.h"
#include "ftl/store/map_store.h"
#include "tests/support/sim_volume.h"

namespace alphafs::test {
namespace {

constexpr int kCommits = 8;
constexpr int kCutsPerMoment = 20;

// The bytes of its one table; empty if there is none yet.
absl::StatusOr<std::string> ReadTable(Device& device, const Superblock& superblock) {
  ASSIGN_OR_RETURN(const auto store, MapStore::Open(device, superblock));
  const MapStore::Directory files = store->WithDirectory([](const auto& all) { return all; });
  if (!files.contains("table")) return "";
  const Table& table = *std::get<std::shared_ptr<const Table>>(files.at("table"));
  std::string bytes(table.size(), '\0');
  RETURN_IF_ERROR(table.Read(0, absl::MakeSpan(bytes)));
  return bytes;
}

}  // namespace

absl::StatusOr<uint64_t> RunRootTrial(uint64_t seed) {
  const Superblock superblock{.salt = seed, .geometry = {8 * kMiB, 4 * kKiB, 128 * kKiB, 4 * kMiB}};
  SimVolume volume(superblock.geometry.size);
  ASSIGN_OR_RETURN(const auto store,
                   MapStore::Create(volume.device(), superblock, {{SegmentId{10}, SegmentId{60}}}));
  Dice dice(seed);
  std::string committed;
  std::string under_way;
  uint64_t cuts = 0;
  const auto cut_power = [&] {
    for (int i = 0; i < kCutsPerMoment; ++i, ++cuts) {
      const auto crashed = volume.AfterPowerCut(dice);
      ASSIGN_OR_RETURN(const std::string found, ReadTable(crashed->device(), superblock));
      if (found != committed && found != under_way) return Error(EBADMSG, "a commit was undone");
    }
    return absl::OkStatus();
  };
  volume.SetHook([&](const SimRequest&) { return cut_power(); });

  for (int commit = 0; commit < kCommits; ++commit) {
    under_way = dice.Bytes(30'000);
    const std::shared_ptr<Table> table = store->NewTable();
    RETURN_IF_ERROR(table->Append(under_way));
    store->WithDirectory([&](MapStore::Directory& files) {
      files["table"] = table;
      files["small"] = dice.Bytes(20'000);  // Makes the root long, so that it is easily torn.
    });
    RETURN_IF_ERROR(store->Commit([](MapStore::Directory&) {}));
    committed = under_way;
    RETURN_IF_ERROR(cut_power());
  }
  return cuts;
}

}  // namespace alphafs::test
