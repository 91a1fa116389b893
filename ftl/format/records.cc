#include "ftl/format/records.h"

#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr PageIndex kMaxPageIndex = kMaxFileSize / kMinPageSize;

PageId DecodePage(Decoder& in) {
  const Ino ino{in.Varint()};
  return {ino, in.Varint(kMaxPageIndex)};
}

}  // namespace

void Record::EncodeTo(std::string& out) const {
  Encoder encoder(out);
  encoder.Byte(static_cast<uint8_t>(type));
  if (type == RecordType::kPut || type == RecordType::kDelete) {
    encoder.String(key);
    if (type == RecordType::kPut) encoder.String(value);
    return;
  }
  if (type == RecordType::kPatches) {
    encoder.Byte(restarts ? 1 : 0);
    encoder.Byte(static_cast<uint8_t>(codec));
    encoder.Varint(end);
    encoder.String(value);
    return;
  }
  encoder.Varint(static_cast<uint64_t>(page.ino));
  if (type != RecordType::kTruncate) encoder.Varint(page.index);
  if (has_payload()) {
    entry.EncodeTo(encoder);
  } else {
    encoder.Varint(end);
  }
}

absl::StatusOr<std::vector<Record>> DecodeRecords(absl::string_view bytes, Address payload) {
  std::vector<Record> records;
  Decoder in(bytes);
  while (!in.empty()) {
    Record& record = records.emplace_back();
    record.type = static_cast<RecordType>(in.Byte());
    switch (record.type) {
      case RecordType::kPut:
        record.key = in.String();
        record.value = in.String();
        break;
      case RecordType::kDelete:
        record.key = in.String();
        break;
      case RecordType::kWrite:
      case RecordType::kMove:
      case RecordType::kGap:
        record.page = DecodePage(in);
        record.entry = PageEntry::DecodeFrom(in);
        if (record.entry.stored != 0) record.entry.offset = Offset(payload);
        payload = payload + record.entry.stored;
        break;
      case RecordType::kTruncate:
        record.page.ino = Ino{in.Varint()};
        record.end = in.Varint(kMaxFileSize);
        break;
      case RecordType::kPunch:
      case RecordType::kReserve:
      case RecordType::kZero:
        record.page = DecodePage(in);
        record.end = in.Varint();
        in.Require(record.end >= record.page.index);
        in.Require(record.type == RecordType::kPunch ||
                   record.end - record.page.index <= kPagesPerReserve);
        break;
      case RecordType::kPatches:
        record.restarts = in.Varint(1) != 0;
        record.codec = DecodeCodec(in);
        record.end = in.Varint(kMaxPatchRecordBytes);
        record.value = in.String();
        break;
      default:
        in.Require(false);
    }
  }
  if (!in.ok()) return Error(EUCLEAN, "a record in the log is malformed");
  return records;
}

}  // namespace alphafs
