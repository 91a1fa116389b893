#include "ftl/state/file_record.h"

#include "ftl/base/status.h"
#include "ftl/format/keys.h"
#include "ftl/format/records.h"

namespace alphafs {
namespace {

std::string FileKey(Ino ino) { return MakeKey(kFileKey, {static_cast<uint64_t>(ino)}); }

}  // namespace

absl::StatusOr<FileRecord> DecodeFileRecord(absl::string_view bytes) {
  FileRecord file;
  Decoder in(bytes);
  file.size = in.Varint(kMaxFileSize);
  file.pages = in.Varint();
  if (!in.ok()) return Error(EIO, "the map holds a malformed file record");
  return file;
}

absl::StatusOr<FileRecord> LoadFileRecord(const KeyStore& keys, Ino ino) {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, keys.Get(FileKey(ino)));
  return value ? DecodeFileRecord(*value) : FileRecord{};
}

void StoreFileRecord(KeyStore& keys, Ino ino, const FileRecord& file) {
  if (file == FileRecord{}) return keys.Set(FileKey(ino), std::nullopt);
  std::string value;
  Encoder(value).Varint(file.size);
  Encoder(value).Varint(file.pages);
  keys.Set(FileKey(ino), value);
}

}  // namespace alphafs
