#include "ftl/check/inspection.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"
#include "ftl/map/key_scan.h"

namespace alphafs {
namespace {

// Values can be 64 KiB each.
constexpr size_t kKeysPerReport = 256;

}  // namespace

void Problems::Add(Problem problem) {
  if (++count <= kMaxListed) listed.push_back(std::move(problem));
}

void Problems::AddLoss(Problem problem) {
  ++count;
  listed.push_back(std::move(problem));
}

void Inspection::Note(std::string fault, std::string remedy) {
  problems_.Add({std::move(fault), std::move(remedy)});
}

absl::Status Inspection::Mend(absl::string_view key, std::optional<absl::string_view> value) {
  if (!repairs()) return absl::OkStatus();
  Transaction transaction;
  if (value) {
    transaction.Put(key, *value);
  } else {
    transaction.Delete(key);
  }
  return ftl_.Commit(transaction);
}

absl::Status Inspection::Discard(absl::string_view key, std::string fault) {
  Note(std::move(fault), "remove it");
  return Mend(key, std::nullopt);
}

void Inspection::Report(absl::string_view stage, uint64_t done, uint64_t total) const {
  if (progress_) progress_(stage, done, total);
}

absl::Status Inspection::ForEachKey(char letter, absl::string_view stage,
                                    absl::FunctionRef<absl::Status(const KeyValue&)> visit) const {
  uint64_t done = 0;
  Report(stage, done, 0);
  const std::string end = MakeKey(static_cast<char>(letter + 1));
  return ScanInParts(ftl_, MakeKey(letter), end, [&](const KeyValue& pair) {
    if (++done % kKeysPerReport == 0) Report(stage, done, 0);
    return visit(pair);
  });
}

std::string Describe(Ino ino) { return absl::StrCat("inode ", static_cast<uint64_t>(ino)); }

std::optional<Ino> SoleInoOf(absl::string_view key) {
  const uint64_t number = Decoder(key.substr(1)).Ordered();
  if (number == 0 || number == UINT64_MAX || key != MakeKey(key[0], {number})) return std::nullopt;
  return Ino{number};
}

}  // namespace alphafs
