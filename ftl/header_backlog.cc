#include "ftl/header_backlog.h"

namespace alphafs {

void HeaderBacklog::Add(uint64_t sequence, absl::string_view header) {
  headers_.push_back({sequence, std::string(header)});
  bytes_ += header.size();
  while (bytes_ > most_bytes_) {
    forgotten_ = headers_.front().sequence;
    DropOldest();
  }
}

void HeaderBacklog::CoverThrough(uint64_t sequence) {
  if (forgotten_ <= sequence) forgotten_.reset();
  while (!headers_.empty() && headers_.front().sequence <= sequence) DropOldest();
}

std::optional<std::string> HeaderBacklog::CopyThrough(uint64_t sequence) const {
  if (forgotten_) return std::nullopt;
  std::string copies;
  for (const Header& header : headers_) {
    if (header.sequence <= sequence) copies += header.bytes;
  }
  return copies;
}

void HeaderBacklog::DropOldest() {
  bytes_ -= headers_.front().bytes.size();
  headers_.pop_front();
}

}  // namespace alphafs
