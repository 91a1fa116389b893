#include "ftl/check/accounts.h"

#include <algorithm>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"
#include "ftl/map/contents.h"
#include "ftl/parts.h"
#include "ftl/state/file_record.h"

namespace alphafs {
namespace {

// Runs inside Journal::Audit, so that no page is written or moved meanwhile.
class Audit {
 public:
  Audit(Inspection& inspection, State& state, KeyStore& keys, Database& database)
      : inspection_(inspection),
        geometry_(inspection.ftl().geometry()),
        state_(state),
        keys_(keys),
        database_(database) {}

  absl::StatusOr<PageTotals> Run() {
    if (absl::Status counted = Count(); !counted.ok()) {
      ASSIGN_OR_RETURN(const bool found, CheckChunks());
      if (!found) return counted;
      if (!inspection_.repairs()) return PageTotals{.complete = false};
      RETURN_IF_ERROR(Count());
    }
    RETURN_IF_ERROR(CheckFiles());
    CheckSegments();
    RETURN_IF_ERROR(CheckPosition());
    if (state_.charged_bytes() != totals_.charged_bytes) {
      inspection_.Note(absl::StrCat("the volume counts ", state_.charged_bytes(),
                                    " bytes as used, but its pages take ", totals_.charged_bytes),
                       "correct the count");
      if (inspection_.repairs()) state_.set_charged_bytes(totals_.charged_bytes);
    }
    if (geometry_.holds_map()) RETURN_IF_ERROR(CheckMapContents());
    return totals_;
  }

 private:
  struct SegmentCount {
    uint32_t live_bytes = 0;
    Address live_end{};  // Of the last live page.
  };

  absl::Status Count() {
    totals_ = {};
    files_.clear();
    segments_.assign(geometry_.end_segment(), {});
    for (PageId next; next < kEndOfPages;) {
      inspection_.Report("Checking the page map", totals_.charged_bytes, state_.charged_bytes());
      ASSIGN_OR_RETURN(const auto pages, state_.pages().List(next, kEndOfPages));
      for (const auto& [page, entry] : pages) Count(page, entry);
    }
    return absl::OkStatus();
  }

  void Count(PageId page, const PageEntry& entry) {
    ++totals_.pages;
    totals_.stored_bytes += entry.stored;
    totals_.charged_bytes += state_.ChargeOf(page, entry);
    FileRecord& file = files_.try_emplace(files_.end(), page.ino)->second;
    ++file.pages;
    if (!entry.unwritten()) {
      file.size = std::min(kMaxFileSize, page.index * geometry_.page_size + entry.length);
    }
    if (entry.stored == 0) return;
    SegmentCount& segment = CountOf(entry.address());
    segment.live_bytes += geometry_.Footprint(entry.stored);
    segment.live_end = std::max(segment.live_end, entry.address() + entry.stored);
  }

  SegmentCount& CountOf(Address address) {
    return segments_[static_cast<size_t>(geometry_.SegmentOf(address))];
  }

  // Returns whether any chunk is malformed. Replacing one leaves no count too low that the log
  // relies on, so a repair commits that at once.
  absl::StatusOr<bool> CheckChunks() {
    Database::Batch batch;
    absl::btree_map<Ino, FileRecord> files;
    RETURN_IF_ERROR(
        inspection_.ForEachKey(kChunkKey, "Checking the page map", [&](const KeyValue& pair) {
          if (state_.pages().IsWellFormed(pair)) return absl::OkStatus();
          const Ino ino{Decoder(absl::string_view(pair.key).substr(1)).Ordered()};
          inspection_.Note(
              absl::StrCat("a part of the page map of ", Describe(ino), " is malformed"),
              absl::StrCat("give up its pages, at most ", kChunkPages, ", which then read as EIO"));
          const FileRecord stored = LoadFileRecord(keys_, ino).value_or(FileRecord{});
          GiveUpChunk(pair.key, files.try_emplace(ino, stored).first->second, batch);
          return absl::OkStatus();
        }));
    if (files.empty() || !inspection_.repairs()) return !files.empty();
    RETURN_IF_ERROR(database_.Commit(batch));
    return true;
  }

  // Marks the chunk's pages as lost, as far as they lie within `file`, and counts them for it.
  void GiveUpChunk(const std::string& key, FileRecord& file, Database::Batch& batch) const {
    const PageId start = PageMap::StartOf(key).value_or(PageId{});
    Chunk chunk;
    for (uint64_t slot = 0; slot < kChunkPages && key == PageMap::KeyOf(start); ++slot) {
      const uint32_t length = LengthWithin(file.size, start.index + slot, geometry_.page_size);
      if (length > 0) chunk.Set(slot, PageEntry::Lost(length));
    }
    if (chunk.present() == 0) return batch.Delete(key);
    batch.Put(key, chunk.Encode(chunk.present()));
    file.pages += chunk.entries().size();
    batch.Put(MakeKey(kFileKey, {static_cast<uint64_t>(start.ino)}), EncodeFileRecord(file));
  }

  absl::Status CheckFiles() {
    RETURN_IF_ERROR(
        inspection_.ForEachKey(kFileKey, "Checking files' sizes", [&](const KeyValue& pair) {
          const std::optional<Ino> ino = SoleInoOf(pair.key);
          const absl::StatusOr<FileRecord> stored = DecodeFileRecord(pair.value);
          if (ino && stored.ok()) {
            const auto counted = files_.extract(*ino);
            CheckFile(*ino, *stored, counted ? counted.mapped() : FileRecord{});
          } else {
            inspection_.Note("the file record " + Quote(pair.key) + " is malformed", "remove it");
            if (inspection_.repairs()) keys_.Set(pair.key, std::nullopt);
          }
          return absl::OkStatus();
        }));
    for (const auto& [ino, counted] : files_) CheckFile(ino, {}, counted);
    return absl::OkStatus();
  }

  // A file may end in a hole, so its pages give only the least size that it can have.
  void CheckFile(Ino ino, const FileRecord& stored, const FileRecord& counted) {
    if (stored.pages != counted.pages) {
      inspection_.Note(
          absl::StrCat(Describe(ino), " counts ", stored.pages, " pages, but has ", counted.pages),
          "correct the count");
    }
    if (stored.size < counted.size) {
      inspection_.Note(absl::StrCat(Describe(ino), " has a size of ", stored.size,
                                    ", but data up to ", counted.size),
                       "raise the size");
    }
    const FileRecord right{std::max(stored.size, counted.size), counted.pages};
    if (inspection_.repairs() && right != stored) StoreFileRecord(keys_, ino, right);
  }

  void CheckSegments() {
    SegmentTable& table = state_.segments();
    for (uint32_t number = geometry_.first_segment(); number < segments_.size(); ++number) {
      const SegmentId id{number};
      const uint32_t counted = segments_[number].live_bytes;
      if (table[id].live_bytes == counted) continue;
      inspection_.Note(absl::StrCat("segment ", number, " counts ", table[id].live_bytes,
                                    " live bytes, but holds ", counted),
                       "correct the count");
      if (inspection_.repairs()) table.SetLiveBytes(id, counted);
    }
    if (inspection_.repairs()) table.FindFreeSegments();
  }

  absl::Status CheckMapContents() {
    ASSIGN_OR_RETURN(const MapContents counted, CountMapContents(keys_, state_.pages()));
    const MapCost cost(geometry_);
    totals_.map_charge = cost.Charge(cost.Of(counted), totals_.charged_bytes);
    const MapContents kept = state_.map_contents();
    if (kept == counted) return absl::OkStatus();
    inspection_.Note(absl::StrCat("the volume counts ", cost.Of(kept),
                                  " bytes in its map, but has ", cost.Of(counted)),
                     "correct the count");
    if (!inspection_.repairs()) return absl::OkStatus();
    keys_.set_live_table_bytes(counted.key_bytes);
    state_.pages().set_contents(counted);
    return absl::OkStatus();
  }

  absl::Status CheckPosition() {
    LogPosition position = state_.segments().position();
    std::vector<SegmentId> taken;
    for (Address& head : position.heads) {
      ASSIGN_OR_RETURN(head, SafePlace(head, taken));
    }
    ASSIGN_OR_RETURN(const Address spare, SafePlace(geometry_.Start(position.spare), taken));
    position.spare = geometry_.SegmentOf(spare);
    if (inspection_.repairs()) state_.segments().set_position(position);
    return absl::OkStatus();
  }

  // Where a stream that is about to write at `place` should do so.
  absl::StatusOr<Address> SafePlace(Address place, std::vector<SegmentId>& taken) {
    const SegmentId id = geometry_.SegmentOf(place);
    const bool shared =
        std::ranges::count(taken, id) > 0 || state_.segments()[id].use == Segment::Use::kMap;
    taken.push_back(id);
    if (!shared && CountOf(place).live_end <= place) return place;
    inspection_.Note(absl::StrCat("the log is about to overwrite what segment ",
                                  static_cast<uint32_t>(id), " holds"),
                     "go on in a free segment");
    if (!inspection_.repairs()) return place;
    const std::optional<SegmentId> free = state_.segments().OpenLeastWorn();
    if (!free)
      return Error(ENOSPC, "no segment is free", "mount with -o ro and copy the files out");
    return geometry_.Start(*free);
  }

  Inspection& inspection_;
  const Geometry& geometry_;
  State& state_;
  KeyStore& keys_;
  Database& database_;
  PageTotals totals_;
  absl::btree_map<Ino, FileRecord> files_;
  std::vector<SegmentCount> segments_;
};

}  // namespace

absl::StatusOr<PageTotals> CheckAccounts(Inspection& inspection) {
  FtlParts& parts = PartsOf(inspection.ftl());
  absl::StatusOr<PageTotals> totals;
  parts.journal.Audit(
      [&](State& state) { totals = Audit(inspection, state, *parts.keys, *parts.database).Run(); });
  return totals;
}

}  // namespace alphafs
