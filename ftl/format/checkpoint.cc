#include "ftl/format/checkpoint.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"

namespace alphafs {

std::string EncodeCheckpoint(const Superblock& volume, const Checkpoint& checkpoint) {
  std::string bytes;
  Encoder out(bytes);
  out.Raw({volume.uuid.data(), volume.uuid.size()});
  out.Fixed64(checkpoint.number);
  out.Fixed64(checkpoint.epoch);
  out.Byte(checkpoint.closed ? 1 : 0);
  checkpoint.position.EncodeTo(out);
  out.Fixed64(checkpoint.charged_bytes);
  if (checkpoint.lifetime_bytes || volume.geometry.holds_map()) {
    out.Fixed64(checkpoint.lifetime_bytes.value_or(0));
  }
  if (volume.geometry.holds_map()) {
    const MapContents& contents = checkpoint.contents;
    for (const uint64_t count : {contents.key_bytes, contents.chunks, contents.pages}) {
      out.Varint(count);
    }
    out.Varint(checkpoint.saved_patches ? *checkpoint.saved_patches + 1 : 0);
  }
  return bytes;
}

absl::StatusOr<Checkpoint> DecodeCheckpoint(const Superblock& volume, absl::string_view bytes) {
  Decoder in(bytes);
  Uuid uuid{};
  std::ranges::copy(in.Raw(uuid.size()), uuid.begin());
  if (in.ok() && uuid != volume.uuid) {
    return Error(EMEDIUMTYPE,
                 absl::StrCat("data and map/ belong to different volumes (",
                              FormatUuid(volume.uuid), " and ", FormatUuid(uuid), ")"),
                 "put the matching pair together");
  }
  Checkpoint checkpoint;
  checkpoint.number = in.Fixed64();
  checkpoint.epoch = in.Fixed64();
  checkpoint.closed = in.Byte() != 0;
  checkpoint.position = LogPosition::DecodeFrom(in, volume.geometry);
  checkpoint.charged_bytes = in.Fixed64();
  if (in.rest().size() >= sizeof(uint64_t)) checkpoint.lifetime_bytes = in.Fixed64();
  if (volume.geometry.holds_map()) {
    MapContents& contents = checkpoint.contents;
    for (uint64_t* count : {&contents.key_bytes, &contents.chunks, &contents.pages}) {
      *count = in.Varint(volume.geometry.size);
    }
    if (const uint64_t patches = in.Varint(); patches > 0) checkpoint.saved_patches = patches - 1;
  }
  if (!in.ok())
    return Error(EUCLEAN, "the map is damaged: it holds no checkpoint that fits the data");
  return checkpoint;
}

}  // namespace alphafs
