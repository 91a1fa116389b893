#include "ftl/base/status.h"

#include <string>
#include <system_error>

#include "absl/strings/cord.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"

namespace alphafs {
namespace {

constexpr absl::string_view kErrnoPayload = "errno";
constexpr absl::string_view kAdvicePayload = "advice";

std::string SystemText(int error) { return std::generic_category().message(error); }

}  // namespace

absl::Status Error(int error, absl::string_view message) {
  absl::Status status(absl::ErrnoToStatusCode(error == 0 ? EIO : error),
                      message.empty() ? SystemText(error) : message);
  status.SetPayload(kErrnoPayload, absl::Cord(absl::StrCat(error == 0 ? EIO : error)));
  return status;
}

absl::Status Error(int error, absl::string_view cause, absl::string_view advice) {
  return WithAdvice(Error(error, cause), advice);
}

absl::Status SystemError(absl::string_view action, int error) {
  return Error(error, absl::StrCat(action, ": ", SystemText(error)));
}

absl::Status Annotate(const absl::Status& status, absl::string_view context) {
  if (status.ok()) return status;
  absl::Status annotated = Error(ErrnoOf(status), absl::StrCat(context, ": ", status.message()));
  if (auto advice = status.GetPayload(kAdvicePayload)) {
    annotated.SetPayload(kAdvicePayload, *std::move(advice));
  }
  return annotated;
}

absl::Status WithAdvice(const absl::Status& status, absl::string_view advice) {
  if (status.ok()) return status;
  absl::Status advised = Error(ErrnoOf(status), absl::StrCat(status.message(), "; ", advice));
  advised.SetPayload(kAdvicePayload, absl::Cord(advice));
  return advised;
}

bool HasAdvice(const absl::Status& status) { return status.GetPayload(kAdvicePayload).has_value(); }

int ErrnoOf(const absl::Status& status) {
  if (status.ok()) return 0;
  const auto payload = status.GetPayload(kErrnoPayload);
  int error = 0;
  return payload && absl::SimpleAtoi(std::string(*payload), &error) ? error : EIO;
}

}  // namespace alphafs
