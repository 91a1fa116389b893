#include "ftl/backup/backup_source.h"

#include <algorithm>

#include "ftl/base/bytes.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

absl::Status Canceled() {
  return Error(ECANCELED, "the volume needed the space that the backup had yet to copy");
}

// Makes the part of `buffer`, which was read from `offset`, that lies in `place` hold `bytes` and
// then zeros.
void Overlay(Extent place, absl::string_view bytes, uint64_t offset, absl::Span<char> buffer) {
  const uint64_t from = std::max(place.offset, offset);
  const uint64_t until = std::min(place.end(), offset + buffer.size());
  if (from >= until) return;
  const absl::Span<char> out = buffer.subspan(from - offset, until - from);
  bytes = absl::ClippedSubstr(bytes, from - place.offset, out.size());
  std::fill(CopyBytes(bytes, out.data()), out.data() + out.size(), '\0');
}

}  // namespace

absl::StatusOr<std::unique_ptr<Device>> BackupSource::Begin(const LogContext& context,
                                                            Journal& journal,
                                                            Checkpointer& checkpointer,
                                                            MapStore& store) {
  std::unique_ptr<Device> source;
  // The root has to be that of the checkpoint which the kept log follows.
  RETURN_IF_ERROR(checkpointer.BetweenCheckpoints([&] {
    ASSIGN_OR_RETURN(const Journal::KeptLog log, journal.KeepForBackup());
    source.reset(new BackupSource(context, journal, store, log, store.KeepForBackup()));
    return context.writer.SyncThrough(log.position.sequence);
  }));
  return source;
}

BackupSource::BackupSource(const LogContext& context, Journal& journal, MapStore& store,
                           const Journal::KeptLog& log, const Root& root)
    : geometry_(context.superblock.geometry),
      device_(context.device),
      journal_(journal),
      store_(store),
      position_(log.position),
      root_(EncodeRoot(context.superblock, root)),
      parts_(geometry_.end_segment() + 1, Part::kUnused) {
  std::fill_n(parts_.begin(), geometry_.first_segment(), Part::kRoots);
  parts_[geometry_.far_offset / geometry_.segment_size] = Part::kRoots;
  for (const SegmentId id : log.segments) parts_[static_cast<size_t>(id)] = Part::kLog;
  for (const SegmentPair& pair : root.pairs) {
    for (const SegmentId id : pair) parts_[static_cast<size_t>(id)] = Part::kMap;
  }
}

BackupSource::~BackupSource() {
  store_.ReleaseFromBackup();
  journal_.EndBackup();
}

BackupSource::Part BackupSource::PartAt(uint64_t offset) {
  MutexLock lock(mutex_);
  return parts_[offset / geometry_.segment_size];
}

absl::Status BackupSource::Read(uint64_t offset, absl::Span<char> buffer) {
  if (offset > size() || buffer.size() > size() - offset) return Error(EINVAL);
  while (!buffer.empty()) {
    const size_t count = std::min<uint64_t>(buffer.size(), geometry_.Room(Address{offset}));
    RETURN_IF_ERROR(ReadInSegment(offset, buffer.first(count)));
    offset += count;
    buffer.remove_prefix(count);
  }
  return absl::OkStatus();
}

absl::Status BackupSource::ReadInSegment(uint64_t offset, absl::Span<char> buffer) {
  absl::Status status;
  if (PartAt(offset) == Part::kUnused) {
    std::ranges::fill(buffer, '\0');
  } else {
    status = device_.Read(offset, buffer);
  }
  // Only now can it be known that the bytes were not overwritten before they were read.
  const Part part = PartAt(offset);
  if (part == Part::kGivenBack) return Error(EINVAL, "the backup has given that segment back");
  if (part == Part::kMap && !store_.IsKeptForBackup()) journal_.CancelBackup();
  if (!journal_.IsKeptForBackup()) return Canceled();

  for (const Extent place : RootPlaces(geometry_)) Overlay(place, root_, offset, buffer);
  for (const Address head : position_.heads) {
    Overlay({Offset(head), geometry_.Room(head)}, "", offset, buffer);
  }
  return status;
}

absl::Status BackupSource::Discard(Extent extent) {
  if (extent.offset >= size()) return Error(EINVAL);
  const SegmentId id = geometry_.SegmentOf(Address{extent.offset});
  Part was = Part::kUnused;
  {
    MutexLock lock(mutex_);
    Part& part = parts_[static_cast<size_t>(id)];
    was = part;
    if (was == Part::kLog) part = Part::kGivenBack;
    if (was == Part::kMap) std::ranges::replace(parts_, Part::kMap, Part::kGivenBack);
  }
  if (was == Part::kLog) journal_.ReleaseFromBackup(id);
  if (was == Part::kMap) store_.ReleaseFromBackup();
  return absl::OkStatus();
}

absl::Status BackupSource::Write(uint64_t /*offset*/,
                                 absl::Span<const absl::string_view> /*parts*/) {
  return Error(EROFS);
}

}  // namespace alphafs
