#include "ftl/recovery/recovery.h"

#include <optional>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"
#include "ftl/format1/halves.h"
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
        absl::StrCat("damaged headers in the log were rebuilt or replaced by their copies, ",
                     tail.replaced_headers(), " in all; the device may be failing"));
  }
  return absl::OkStatus();
}

absl::Status OpenDatabase(const Storage& storage, Database::Mode mode, const FtlMemory& memory,
                          Recovered& volume) {
  Database::OnFailure on_failure;
  if (mode != Database::Mode::kReadOnly) {
    on_failure = [health = volume.health.get()](const absl::Status& failure) {
      health->Watch(failure).IgnoreError();
    };
  }
  volume.database.reset();
  ASSIGN_OR_RETURN(volume.database, volume.store
                                        ? Database::Open(*volume.store, mode, on_failure, memory)
                                        : Database::Open(storage, mode, on_failure, memory));
  return absl::OkStatus();
}

// The accounts of a map that has just been salvaged would let the log overwrite live pages.
absl::Status RefuseIfHalfRepaired(const Database& database) {
  ASSIGN_OR_RETURN(const std::optional<std::string> mark, database.Get(MakeKey(kLossKey)));
  if (!mark) return absl::OkStatus();
  return Error(EUCLEAN, "a repair of the map was cut off",
               "finish it with 'alphafs check --repair'");
}

// Opened for writing, RocksDB deletes the files that its manifest does not name, even when it is
// the manifest that is damaged. So the map is first opened read-only.
absl::Status OpenMapToRead(const Storage& storage, const OpenOptions& options, Recovered& volume) {
  if (volume.superblock.geometry.holds_map()) {
    ASSIGN_OR_RETURN(volume.store, MapStore::Open(*storage.device, volume.superblock));
  }
  RETURN_IF_ERROR(Annotate(OpenDatabase(storage, Database::Mode::kReadOnly, options.memory, volume),
                           "the map is missing or damaged"));
  ASSIGN_OR_RETURN(const auto encoded, volume.database->Get(MakeKey(kCheckpointKey)));
  ASSIGN_OR_RETURN(volume.checkpoint, DecodeCheckpoint(volume.superblock, encoded.value_or("")));
  if (volume.store) return absl::OkStatus();
  const auto fault = format1::HalvesOutOfStep(volume.superblock, volume.checkpoint);
  if (!fault) return absl::OkStatus();
  return RefuseOrSalvage(*fault, "restore both from the same moment", options, volume);
}

absl::Status PrepareToWrite(const Storage& storage, const FtlMemory& memory, Recovered& volume) {
  // What a killed daemon wrote may still be in the device's cache.
  RETURN_IF_ERROR(volume.device->Flush());
  if (volume.store) {
    RETURN_IF_ERROR(MendSuperblocks(*volume.device, volume.superblock));
    RETURN_IF_ERROR(volume.store->StartWriting());
  }
  RETURN_IF_ERROR(OpenDatabase(storage, Database::Mode::kReadWrite, memory, volume));
  if (volume.store) return absl::OkStatus();
  return format1::CatchUp(*volume.device, volume.superblock, volume.checkpoint);
}

// `chunks` are the parts of the page map that the tail will change.
absl::Status ReplayOntoCheckpoint(LogTail& tail, const absl::flat_hash_set<PageId>& chunks,
                                  const FtlMemory& memory, Recovered& volume) {
  volume.keys = std::make_unique<KeyStore>(
      *volume.database,
      volume.store ? std::optional(volume.checkpoint.contents.key_bytes) : std::nullopt);
  volume.state = std::make_unique<State>(*volume.database, *volume.keys, volume.superblock.geometry,
                                         volume.checkpoint, memory);
  State& state = *volume.state;
  RETURN_IF_ERROR(state.segments().Load(*volume.database));
  RETURN_IF_ERROR(state.patches().Load(*volume.database));
  if (volume.store) {
    volume.budget.emplace(volume.superblock.geometry, volume.store->capacity(), state.map_load());
  }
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
  if (volume.store) state.segments().NoteMapSegments(volume.store->pairs());
  state.segments().FindFreeSegments();
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Superblock> ReadUsableSuperblock(Device& device, Intent intent) {
  ASSIGN_OR_RETURN(Superblock superblock, ReadSuperblock(device));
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
  Recovered volume{.device = std::make_unique<CountingDevice>(*storage.device),
                   .health = std::make_unique<Health>()};
  ASSIGN_OR_RETURN(
      volume.superblock,
      ReadUsableSuperblock(*volume.device, options.read_only ? Intent::kRead : Intent::kWrite));
  RETURN_IF_ERROR(OpenMapToRead(storage, options, volume));
  if (volume.store && !options.read_only && !options.salvage) {
    RETURN_IF_ERROR(RefuseIfHalfRepaired(*volume.database));
  }

  LogTail tail(*volume.device, volume.superblock, volume.checkpoint);
  absl::flat_hash_set<PageId> chunks;
  tail.Find([&](const Bundle& bundle) {
    for (const Record& record : bundle.records) {
      if (record.has_payload()) chunks.insert(PageMap::ChunkStart(record.page));
    }
  });
  RETURN_IF_ERROR(CheckTailIsComplete(tail, options, volume));

  if (!options.read_only) RETURN_IF_ERROR(PrepareToWrite(storage, options.memory, volume));
  RETURN_IF_ERROR(ReplayOntoCheckpoint(tail, chunks, options.memory, volume));
  CompletePatchedPages(*volume.device, volume.superblock.geometry, *volume.state);
  return volume;
}

}  // namespace alphafs
