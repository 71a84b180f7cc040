#pragma once

#include "arrays.h"

#include <pilotloop/link/controller.h>

namespace pilotloop::bindings {

/// Checks a report, which borrows `samples`.
Report to_report(const Controller& controller, Block block, const Array& samples,
                 std::optional<double> noise, Index user);

} // namespace pilotloop::bindings
