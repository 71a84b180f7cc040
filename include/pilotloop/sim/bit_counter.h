#pragma once

#include <pilotloop/linalg/matrix.h>

#include <optional>

namespace pilotloop {

/// Counts one user's bit errors while all that it has sent is BPSK, or QPSK with Gray labels, of
/// any one size and rotation. The symbols of any other data do not tell which bits they carry.
class BitCounter {
public:
    struct Count {
        Index errors, bits;
    };

    /// Nothing, from the first symbol on that rules both out.
    std::optional<Count> count(const Sample* sent, const Sample* equalised, Index symbols);

private:
    enum class Alphabet { bpsk, qpsk, other };

    Alphabet alphabet_ = Alphabet::bpsk;
    std::optional<Sample> first_;
};

} // namespace pilotloop
