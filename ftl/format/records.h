// The changes that a bundle carries. Applying a log's records in order gives the volume's state,
// and a running volume changes in no other way.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "ftl/base/page_id.h"
#include "ftl/format/map_cost.h"
#include "ftl/format/page_entry.h"

namespace alphafs {

inline constexpr uint64_t kMaxFileSize = INT64_MAX;
// The most that one kReserve or kZero may cover, as applying it takes time and memory for each
// page.
inline constexpr uint64_t kPagesPerReserve = 16384;

// The most that one kPatches may decompress to.
inline constexpr uint64_t kMaxPatchRecordBytes = 512 * kKiB;

// The values are stored.
enum class RecordType : uint8_t {
  kPut = 1,       // key, value
  kDelete = 2,    // key
  kWrite = 3,     // page, entry; raises the file's size to the page's end
  kMove = 4,      // page, entry; the cleaner's copy of what the map points to
  kTruncate = 5,  // page.ino, end: the new size; drops all beyond it unless the file grows
  kPunch = 6,     // page, end: drops the pages up to index `end`
  kReserve = 7,   // page, end: preallocates the pages up to index `end`
  kZero = 8,      // page, end: as kReserve, and the pages lose their contents
  kGap = 9,       // page, entry; a copy that was out of date before it was logged
  kPatches = 10,  // value: the next piece of the patch stream; end: its size when decompressed
};

// The views point into the bytes that the record was decoded from.
struct Record {
  RecordType type{};
  absl::string_view key;
  absl::string_view value;
  PageId page;
  PageEntry entry;
  uint64_t end = 0;
  bool restarts = false;       // Of kPatches: a new stream starts with this piece.
  Codec codec = Codec::kNone;  // Of kPatches: the pages are to be placed with it.

  bool has_payload() const {
    return type == RecordType::kWrite || type == RecordType::kMove || type == RecordType::kGap;
  }
  PageRange range() const { return {page.ino, page.index, end}; }
  void EncodeTo(std::string& out) const;
};

// The stored bytes of the records' pages follow one another from `payload` on.
absl::StatusOr<std::vector<Record>> DecodeRecords(absl::string_view bytes, Address payload);

// Changes to keys that survive a crash together or not at all.
class Transaction {
 public:
  void Put(absl::string_view key, absl::string_view value) {
    Record{.type = RecordType::kPut, .key = key, .value = value}.EncodeTo(records_);
    table_bytes_ += MapCost::OfLiveKey(key, value.size());
  }
  void Delete(absl::string_view key) {
    Record{.type = RecordType::kDelete, .key = key}.EncodeTo(records_);
    table_bytes_ += MapCost::OfKey(key.size());
  }
  const std::string& records() const { return records_; }
  // The most that it adds to the map; see MapCost.
  uint64_t table_bytes() const { return table_bytes_; }

 private:
  std::string records_;
  uint64_t table_bytes_ = 0;
};

}  // namespace alphafs
