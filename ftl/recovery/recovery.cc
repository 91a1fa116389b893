#include "ftl/recovery/recovery.h"

#include <algorithm>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"
#include "ftl/recovery/log_tail.h"
#include "ftl/recovery/patch_bases.h"

namespace alphafs {
namespace {

constexpr absl::string_view kOrRepair = ", or keep what is left with 'alphafs check --repair'";

// Refuses the volume for `fault`, or notes the fault if the caller has asked to salvage the rest.
absl::Status RefuseOrSalvage(absl::string_view fault, absl::string_view remedy,
                             const OpenOptions& options, Recovered& volume) {
  if (!options.salvage) return Error(EUCLEAN, fault, absl::StrCat(remedy, kOrRepair));
  absl::StrAppend(&volume.salvaged, volume.salvaged.empty() ? "" : "; ", fault);
  return absl::OkStatus();
}

// The superblocks are written after each checkpoint, so a crash can leave them one behind the map,
// but no further.
absl::Status CheckHalvesAreInStep(const OpenOptions& options, Recovered& volume) {
  const uint64_t of_map = volume.checkpoint.number;
  const uint64_t of_data = volume.superblock.checkpoint;
  if (of_map == of_data || of_map == of_data + 1) return absl::OkStatus();
  const bool map_is_older = of_map < of_data;
  return RefuseOrSalvage(
      absl::StrCat(map_is_older ? "map/ is older than data" : "data is older than map/",
                   " (checkpoints ", std::min(of_map, of_data), " and ", std::max(of_map, of_data),
                   ")"),
      "restore both from the same moment", options, volume);
}

absl::Status CheckTailIsComplete(const LogTail& tail, const OpenOptions& options,
                                 Recovered& volume) {
  if (const absl::Status& error = tail.read_error_at_end(); !error.ok()) {
    RETURN_IF_ERROR(
        RefuseOrSalvage(absl::StrCat("the end of the log cannot be read (", error.message(), ")"),
                        "try again once the device is well", options, volume));
  }
  if (tail.ends_in_damage()) {
    RETURN_IF_ERROR(
        RefuseOrSalvage(absl::StrCat("the log is damaged at bundle ", tail.last_sequence() + 1,
                                     ", which had been synced"),
                        "restore a backup", options, volume));
  }
  if (tail.replaced_headers() > 0) {
    Log(Severity::kWarning,
        absl::StrCat("damaged headers in the log were replaced by their copies, ",
                     tail.replaced_headers(), " in all; the device may be failing"));
  }
  return absl::OkStatus();
}

// Opened for writing, RocksDB deletes the files that its manifest does not name, even when it is
// the manifest that is damaged. So the map is first opened read-only.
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
  // What a killed daemon wrote may still be in the device's cache.
  RETURN_IF_ERROR(storage.device->Flush());
  // The superblocks catch up now, or a series of crashes would leave them ever further behind.
  if (volume.superblock.checkpoint < volume.checkpoint.number) {
    volume.superblock.checkpoint = volume.checkpoint.number;
    RETURN_IF_ERROR(WriteSuperblock(*storage.device, volume.superblock));
  }
  volume.checkpoint.number = volume.superblock.checkpoint;
  return absl::OkStatus();
}

// `chunks` are the parts of the page map that the tail will change.
absl::Status ReplayOntoCheckpoint(LogTail& tail, const absl::flat_hash_set<PageId>& chunks,
                                  Recovered& volume) {
  volume.keys = std::make_unique<KeyStore>(*volume.database);
  volume.state = std::make_unique<State>(*volume.database, *volume.keys, volume.superblock.geometry,
                                         volume.checkpoint);
  State& state = *volume.state;
  RETURN_IF_ERROR(state.segments().Load(*volume.database));
  RETURN_IF_ERROR(state.patches().Load(*volume.database));
  // A volume of the first release has only its count of filled segments to go by.
  volume.lifetime_bytes = volume.checkpoint.lifetime_bytes.value_or(
      state.segments().clock() * volume.superblock.geometry.segment_size);
  state.pages().Preload({chunks.begin(), chunks.end()});
  RETURN_IF_ERROR(tail.Replay([&](const Bundle& bundle) {
    RETURN_IF_ERROR(state.Apply(bundle.records));
    state.segments().Advance(bundle.header);
    ++volume.replayed_bundles;
    volume.lifetime_bytes += bundle.header.bytes;
    return absl::OkStatus();
  }));
  state.EndReplay();
  state.segments().FindFreeSegments();
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Superblock> ReadUsableSuperblock(Device& device, Intent intent) {
  ASSIGN_OR_RETURN(const Superblock superblock, ReadSuperblock(device));
  if (device.size() < superblock.geometry.size) {
    return Error(EUCLEAN,
                 absl::StrCat("data is truncated: it has ", device.size(), " of its ",
                              superblock.geometry.size, " bytes"),
                 absl::StrCat("restore it", kOrRepair));
  }
  if (intent == Intent::kWrite && superblock.read_only_features != 0) {
    return Error(ENOTSUP, "the format has features that this release can only read",
                 "use a newer alphafs, or mount with -o ro");
  }
  return superblock;
}

absl::StatusOr<Recovered> Recover(const Storage& storage, const OpenOptions& options) {
  Recovered volume{.health = std::make_unique<Health>()};
  ASSIGN_OR_RETURN(
      volume.superblock,
      ReadUsableSuperblock(*storage.device, options.read_only ? Intent::kRead : Intent::kWrite));
  RETURN_IF_ERROR(OpenMapToRead(storage, volume));
  RETURN_IF_ERROR(CheckHalvesAreInStep(options, volume));

  LogTail tail(*storage.device, volume.superblock, volume.checkpoint);
  absl::flat_hash_set<PageId> chunks;
  tail.Find([&](const Bundle& bundle) {
    for (const Record& record : bundle.records) {
      if (record.has_payload()) chunks.insert(PageMap::ChunkStart(record.page));
    }
  });
  RETURN_IF_ERROR(CheckTailIsComplete(tail, options, volume));

  if (!options.read_only) RETURN_IF_ERROR(PrepareToWrite(storage, volume));
  RETURN_IF_ERROR(ReplayOntoCheckpoint(tail, chunks, volume));
  CompletePatchedPages(*storage.device, volume.superblock.geometry, *volume.state);
  return volume;
}

}  // namespace alphafs
