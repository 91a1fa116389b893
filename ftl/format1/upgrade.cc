#include "ftl/format1/upgrade.h"

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"
#include "ftl/ftl.h"
#include "ftl/map/contents.h"
#include "ftl/map/key_scan.h"
#include "ftl/parts.h"

namespace alphafs::format1 {
namespace {

// What the map of format 2 will be made of.
struct Plan {
  Superblock superblock;
  MapContents contents;
  std::vector<SegmentPair> pairs;
};

uint64_t BytesNeeded(const Geometry& geometry, const MapContents& contents, uint64_t page_charges) {
  const MapCost cost(geometry);
  return page_charges + cost.Charge(cost.Of(contents), page_charges);
}

absl::Status CheckRoom(const Plan& plan, uint64_t page_charges) {
  const Geometry& geometry = plan.superblock.geometry;
  const uint64_t needed = BytesNeeded(geometry, plan.contents, page_charges);
  if (needed <= geometry.capacity()) return absl::OkStatus();
  // Deleting a file can free a little less than its size, where its map was paid for by its pages.
  const uint64_t missing = RoundUp((needed - geometry.capacity()) * 51 / 50, kMiB);
  Geometry larger = geometry;
  while (BytesNeeded(larger, plan.contents, page_charges) > larger.capacity()) {
    larger.size = RoundUp(larger.size + larger.segment_size, kMiB);
  }
  return Error(ENOSPC,
               absl::StrCat("it needs ", FormatSize(missing), " more free space for its map"),
               absl::StrCat("delete that much, or grow it with 'alphafs resize --size ",
                            FormatSize(larger.size), "'"));
}

// Gives another segment to each stream that is about to write to `far`.
void SteerStreamsAround(SegmentId far, SegmentTable& segments) {
  const Geometry& geometry = segments.geometry();
  segments.HideFromLog(far);
  segments.FindFreeSegments();
  LogPosition position = segments.position();
  // The cleaner has just freed several.
  const auto another = [&] { return segments.OpenLeastWorn().value_or(far); };
  for (Address& head : position.heads) {
    if (geometry.SegmentOf(head) == far) head = geometry.Start(another());
  }
  if (position.spare == far) position.spare = another();
  segments.set_position(position);
}

absl::Status EmptyFarSegment(FtlParts& parts, SegmentId far) {
  RETURN_IF_ERROR(parts.cleaner.TryToFree(kFreeSegmentsForUsers + 2).status());
  RETURN_IF_ERROR(parts.cleaner.MakeRoomForUsers());
  // Segments and streams can be rearranged only where replay would start.
  RETURN_IF_ERROR(parts.checkpointer.Run());
  parts.journal.Audit([&](State& state) { SteerStreamsAround(far, state.segments()); });
  RETURN_IF_ERROR(parts.checkpointer.Run(Checkpointer::Occasion::kForced));
  if (parts.journal.LiveBytes(far) == 0) return absl::OkStatus();

  Evacuator evacuator(parts.context, parts.journal, parts.reader, parts.checkpointer);
  ASSIGN_OR_RETURN(const bool emptied, evacuator.Evacuate({.segment = far, .stream = 1}));
  if (emptied) return absl::OkStatus();
  return Error(EIO, "a segment that format 2 needs cannot be read",
               "copy the files to a new volume");
}

// Leaves the segments of the plan free. The volume stays a sound one of format 1.
absl::StatusOr<Plan> MakeRoom(Ftl& ftl) {
  FtlParts& parts = PartsOf(ftl);
  RETURN_IF_ERROR(ftl.PlacePatchedPages());
  Plan plan{.superblock = ftl.superblock()};
  Geometry& geometry = plan.superblock.geometry;
  ASSIGN_OR_RETURN(geometry,
                   Geometry::Choose(geometry.size, geometry.page_size, geometry.segment_size));
  plan.superblock.checkpoint = 0;
  plan.superblock.incompatible_features = 0;
  absl::StatusOr<MapContents> contents;
  parts.journal.Audit(
      [&](State& state) { contents = CountMapContents(*parts.keys, state.pages()); });
  ASSIGN_OR_RETURN(plan.contents, std::move(contents));
  RETURN_IF_ERROR(CheckRoom(plan, ftl.used_bytes()));

  RETURN_IF_ERROR(EmptyFarSegment(parts, geometry.SegmentOf(Address{geometry.far_offset})));
  // Pages with a damaged base stay patched, and the map has to hold them too.
  const uint64_t capacity =
      MapBudget::CapacityFor(geometry, MapCost(geometry).Of(plan.contents), ftl.patched_bytes());
  plan.pairs.resize(PairsFor(geometry, capacity));
  for (SegmentPair& pair : plan.pairs) {
    ASSIGN_OR_RETURN(pair, parts.cleaner.TakePairForMap());
  }
  return plan;
}

absl::Status CopyKeys(const Recovered& old, const Plan& plan, Database& database) {
  const MapCost cost(plan.superblock.geometry);
  Database::Batch batch;
  uint64_t copied_bytes = 0;
  uint64_t batch_bytes = 0;
  const auto commit = [&] {
    copied_bytes += std::exchange(batch_bytes, 0);
    RETURN_IF_ERROR(database.Commit(batch, copied_bytes + cost.overhead_per_run()));
    return database.MergeIfDue();
  };
  RETURN_IF_ERROR(ScanInParts(*old.database, "", "\xff", [&](const KeyValue& pair) {
    if (pair.key == MakeKey(kCheckpointKey)) return absl::OkStatus();
    batch.Put(pair.key, pair.value);
    batch_bytes += MapCost::OfKey(pair.key.size() + pair.value.size());
    return batch_bytes < cost.min_room_for_changes() / 2 ? absl::OkStatus() : commit();
  }));
  Checkpoint checkpoint = old.checkpoint;
  checkpoint.contents = plan.contents;
  batch.Put(MakeKey(kCheckpointKey), EncodeCheckpoint(plan.superblock, checkpoint));
  return commit();
}

// The old map is about to be given up, so the new one is read back from the device first.
absl::Status VerifyCopy(const Database& old, Device& device, const Superblock& superblock) {
  ASSIGN_OR_RETURN(const auto store, MapStore::Open(device, superblock));
  ASSIGN_OR_RETURN(const auto copy, Database::Open(*store, Database::Mode::kReadOnly));
  return ScanInParts(old, "", "\xff", [&](const KeyValue& pair) {
    ASSIGN_OR_RETURN(const std::optional<std::string> value, copy->Get(pair.key));
    if (value == pair.value || pair.key == MakeKey(kCheckpointKey)) return absl::OkStatus();
    return Error(EIO, "the copy of the map reads back wrong", "the device may be failing");
  });
}

absl::Status CopyMap(const Storage& storage, const Plan& plan) {
  ASSIGN_OR_RETURN(const Recovered old, Recover(storage, {.read_only = true}));
  {
    ASSIGN_OR_RETURN(const auto store,
                     MapStore::Create(*storage.device, plan.superblock, plan.pairs));
    ASSIGN_OR_RETURN(const auto database, Database::Open(*store, Database::Mode::kCreate));
    RETURN_IF_ERROR(CopyKeys(old, plan, *database));
  }
  RETURN_IF_ERROR(storage.device->Flush());
  return VerifyCopy(*old.database, *storage.device, plan.superblock);
}

}  // namespace

absl::StatusOr<bool> Upgrade(const Storage& storage) {
  ASSIGN_OR_RETURN(std::unique_ptr<Ftl> ftl, Ftl::Open(storage, {.background = false}));
  if (ftl->geometry().holds_map()) {
    // Opening it has finished the superblocks of an upgrade that was cut off.
    RETURN_IF_ERROR(ftl->Close());
    return false;
  }
  const absl::StatusOr<Plan> plan = MakeRoom(*ftl);
  const absl::Status closed = ftl->Close();
  ftl.reset();
  RETURN_IF_ERROR(plan.status());
  RETURN_IF_ERROR(closed);
  RETURN_IF_ERROR(CopyMap(storage, *plan));
  RETURN_IF_ERROR(WriteSuperblock(*storage.device, plan->superblock));
  return true;
}

}  // namespace alphafs::format1
