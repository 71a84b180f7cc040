#pragma once

#include <pilotloop/tracking/estimator.h>

namespace pilotloop {

using Estimators = std::vector<Estimator*>;

/// As Estimator::forecast_in_basis() gives it.
struct Forecast {
    Matrix mean;
    Square error;

    template <class Archive> void visit(Archive& archive) { archive(mean, error); }
};

/// The users' forecasts for one block. Each is made once, and only if it is asked for.
class Forecasts {
public:
    /// The users must last until the next call, and their filters stay as they are.
    void start(const Estimators& users, Block block)
    {
        users_ = &users;
        block_ = block;
        each_.resize(users.size());
        is_made_.assign(users.size(), false);
    }
    const Estimators& users() const { return *users_; }
    Block block() const { return block_; }

    const Forecast& operator[](Index user)
    {
        if (!is_made_[user])
            users()[user]->forecast_in_basis(block_, each_[user].mean, each_[user].error);
        is_made_[user] = true;
        return each_[user];
    }

private:
    const Estimators* users_ = nullptr;
    Block block_ = 0;
    std::vector<Forecast> each_;
    std::vector<bool> is_made_;
};

} // namespace pilotloop
