#include "ftl/recovery.h"

#include <algorithm>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"
#include "ftl/log_tail.h"

namespace alphafs {
namespace {

// Refuses the volume for `fault`, or notes it if the caller has asked to salvage what is there.
absl::Status RefuseOrSalvage(absl::string_view fault, absl::string_view remedy,
                             const OpenOptions& options, FtlStats& stats) {
  if (!options.salvage) {
    return Error(EUCLEAN, absl::StrCat(fault, "; ", remedy,
                                       ", or keep what is left with 'alphafs check --repair'"));
  }
  absl::StrAppend(&stats.salvaged, stats.salvaged.empty() ? "" : "; ", fault);
  return absl::OkStatus();
}

// The superblock follows each checkpoint, so after a crash it can be one behind, and no more.
absl::Status CheckInStep(Recovered& volume, const OpenOptions& options) {
  const uint64_t of_map = volume.checkpoint.number;
  const uint64_t of_data = volume.superblock.checkpoint;
  if (of_map == of_data || of_map == of_data + 1) return absl::OkStatus();
  const bool map_is_older = of_map < of_data;
  return RefuseOrSalvage(
      absl::StrCat(map_is_older ? "map/ is older than data" : "data is older than map/",
                   " (checkpoints ", std::min(of_map, of_data), " and ", std::max(of_map, of_data),
                   ")"),
      "restore both from the same moment", options, volume.stats);
}

// Opened for writing, RocksDB deletes the files that its manifest does not name, even when it is
// the manifest that is damaged. So the first look is read-only.
absl::Status OpenMapToRead(const Storage& storage, Recovered& volume) {
  auto database = Database::Open(storage, Database::Mode::kReadOnly);
  RETURN_IF_ERROR(Annotate(database.status(), "the map is missing or damaged"));
  volume.database = *std::move(database);
  ASSIGN_OR_RETURN(const auto encoded, volume.database->Get(MakeKey(kCheckpointKey)));
  ASSIGN_OR_RETURN(volume.checkpoint, DecodeCheckpoint(volume.superblock, encoded.value_or("")));
  return absl::OkStatus();
}

absl::Status PrepareToWrite(const Storage& storage, Recovered& volume) {
  volume.database.reset();
  ASSIGN_OR_RETURN(volume.database,
                   Database::Open(storage, Database::Mode::kReadWrite,
                                  [health = volume.health.get()](const absl::Status& failure) {
                                    health->Watch(failure).IgnoreError();
                                  }));
  // What a killed daemon wrote may still be in a cache.
  RETURN_IF_ERROR(volume.device->Flush());
  // Catches up, or one crash after another would leave it further and further behind.
  if (volume.superblock.checkpoint < volume.checkpoint.number) {
    volume.superblock.checkpoint = volume.checkpoint.number;
    RETURN_IF_ERROR(WriteSuperblock(*volume.device, volume.superblock));
  }
  volume.checkpoint.number = volume.superblock.checkpoint;
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Superblock> ReadUsableSuperblock(Device& device, bool to_write) {
  ASSIGN_OR_RETURN(const Superblock superblock, ReadSuperblock(device));
  if (device.size() < superblock.geometry.size) {
    return Error(
        EUCLEAN,
        absl::StrCat("data is truncated: it has ", device.size(), " of its ",
                     superblock.geometry.size,
                     " bytes; restore it, or keep what is left with 'alphafs check --repair'"));
  }
  if (to_write && superblock.read_only_features != 0) {
    return Error(ENOTSUP,
                 "the format has features that this release can only read; use a newer "
                 "alphafs, or mount with -o ro");
  }
  return superblock;
}

absl::StatusOr<Recovered> Recover(const Storage& storage, const OpenOptions& options) {
  Recovered volume{.device = std::make_unique<CountingDevice>(*storage.device),
                   .health = std::make_unique<Health>()};
  ASSIGN_OR_RETURN(volume.superblock, ReadUsableSuperblock(*volume.device, !options.read_only));
  RETURN_IF_ERROR(OpenMapToRead(storage, volume));
  RETURN_IF_ERROR(CheckInStep(volume, options));
  volume.stats.was_clean = volume.checkpoint.closed;

  LogTail tail(*volume.device, volume.superblock, volume.checkpoint);
  absl::flat_hash_set<PageId> chunks;
  tail.Find([&](const Bundle& bundle) {
    for (const Record& record : bundle.records) {
      if (record.has_payload()) chunks.insert(PageMap::ChunkStart(record.page));
    }
  });
  if (!tail.doubt().ok()) {
    RETURN_IF_ERROR(RefuseOrSalvage(
        absl::StrCat("the end of the log cannot be read (", tail.doubt().message(), ")"),
        "try again once the device is well", options, volume.stats));
  }
  if (tail.damaged()) {
    RETURN_IF_ERROR(
        RefuseOrSalvage(absl::StrCat("the log is damaged at bundle ", tail.last_sequence() + 1,
                                     ", which had been synced"),
                        "restore a backup", options, volume.stats));
  }
  if (tail.replaced_headers() > 0) {
    Log(Severity::kWarning,
        absl::StrCat("damaged headers in the log were replaced by their copies, ",
                     tail.replaced_headers(), " in all; the device may be failing"));
  }
  if (!options.read_only) RETURN_IF_ERROR(PrepareToWrite(storage, volume));

  volume.keys = std::make_unique<KeyStore>(*volume.database);
  volume.state = std::make_unique<State>(*volume.database, *volume.keys, volume.superblock.geometry,
                                         volume.checkpoint);
  State& state = *volume.state;
  RETURN_IF_ERROR(state.segments().Load(*volume.database));
  state.pages().Preload({chunks.begin(), chunks.end()});
  RETURN_IF_ERROR(tail.Replay([&](const Bundle& bundle) {
    RETURN_IF_ERROR(state.Apply(bundle.records));
    state.segments().Advance(bundle.header);
    ++volume.stats.recovered_bundles;
    return absl::OkStatus();
  }));
  state.segments().FindFreeSegments();
  return volume;
}

}  // namespace alphafs
