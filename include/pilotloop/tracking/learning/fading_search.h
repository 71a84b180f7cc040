#pragma once

#include <pilotloop/tracking/kalman/fading.h>
#include <pilotloop/tracking/learning/evidence.h>

#include <deque>

namespace pilotloop {

/// The member of FadingSearch's family that is nearest to Jakes' spectrum, for a Doppler spread in
/// radians a block.
Fading smooth_fading(double spread);

/// Learns how fast the channel fades, by the likelihood of the last few hundred blocks' feedback.
///
/// It climbs from the first guess through a family of Doppler spectra. Each block pays for one
/// small factorisation at most, so none waits for a whole refit and one seed gives one result.
class FadingSearch {
public:
    /// Each step to a narrower spread, down to a walker's, must earn up to `narrowing_cost` nats
    /// for each piece of evidence after the first few.
    FadingSearch(Fading guess, double narrowing_cost);
    /// From the guess again.
    void restart() { *this = FadingSearch(guess_, narrowing_cost_); }

    /// The likeliest so far.
    const Fading& fading() const { return fading_; }
    /// Its Doppler spread, in radians a block.
    double spread() const { return centre_.spread(); }

    /// Pilots and samples are in units of the noise, and free of the common phase but for an
    /// error of `phase_variance`. While the fading stays, it gathers as few as one in `patience`.
    void observe(Block block, In pilots, In samples, double phase_variance, In covariance,
                 Block patience);
    bool has_open_piece() const { return !blocks_.empty(); }
    /// The newest reports do not go with those to come.
    void drop_open_piece() { blocks_.clear(); }

    template <class Archive> void visit(Archive& archive)
    {
        archive(guess_, fading_, best_, centre_, pilots_, samples_, phase_errors_, blocks_, pieces_,
                candidates_, judged_pieces_, has_news_, steady_steps_, skipped_);
    }

private:
    /// A Doppler spectrum of the family. Order 0 stands for the guess, which need not be in it.
    struct Shape {
        int order = 0, narrowing = 0;
        double shift = 0.0; ///< radians a block

        double spread() const;
        bool is_usable() const;
        bool operator==(const Shape& other) const;
        template <class Archive> void visit(Archive& archive) { archive(order, narrowing, shift); }
    };
    struct Piece {
        Evidence evidence;
        std::vector<Shape> shapes;
        std::vector<double> costs; ///< of those shapes

        template <class Archive> void visit(Archive& archive) { archive(evidence, shapes, costs); }
    };

    Fading fading_of(const Shape& shape) const;
    void gather(Block block, In pilots, In samples, double phase_variance, In covariance);
    void close_piece(In covariance);
    void choose_candidates();
    void judge_candidates();

    double narrowing_cost_;
    Fading guess_, fading_;
    Shape best_, centre_;
    Matrix pilots_; // with the next two, the piece that is being gathered
    Vector samples_, phase_errors_;
    std::vector<Block> blocks_;
    std::deque<Piece> pieces_;
    std::vector<Shape> candidates_; // of this step of the climb; the first is the best so far
    std::size_t judged_pieces_ = 0;
    bool has_news_ = false;
    Block steady_steps_ = 0; // of the climb, that have not moved it
    Index skipped_ = 0;      // samples, since the last piece
    Evidence::Workspace work_;
};

} // namespace pilotloop
