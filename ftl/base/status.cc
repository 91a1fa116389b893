#include "ftl/base/status.h"

#include <string>
#include <system_error>

#include "absl/strings/cord.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"

namespace alphafs {
namespace {

constexpr absl::string_view kErrnoPayload = "errno";

std::string SystemText(int error) { return std::generic_category().message(error); }

}  // namespace

absl::Status Error(int error, absl::string_view message) {
  absl::Status status(absl::ErrnoToStatusCode(error == 0 ? EIO : error),
                      message.empty() ? SystemText(error) : message);
  status.SetPayload(kErrnoPayload, absl::Cord(absl::StrCat(error == 0 ? EIO : error)));
  return status;
}

absl::Status SystemError(absl::string_view action, int error) {
  return Error(error, absl::StrCat(action, ": ", SystemText(error)));
}

absl::Status Annotate(const absl::Status& status, absl::string_view context) {
  if (status.ok()) return status;
  return Error(ErrnoOf(status), absl::StrCat(context, ": ", status.message()));
}

int ErrnoOf(const absl::Status& status) {
  if (status.ok()) return 0;
  const auto payload = status.GetPayload(kErrnoPayload);
  int error = 0;
  return payload && absl::SimpleAtoi(std::string(*payload), &error) ? error : EIO;
}

}  // namespace alphafs
