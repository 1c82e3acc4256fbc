# A deck for each week. A slide is [title, label, sentence]: the label names a theorem, figure or
# equation of the book, and the sentence is optional. A figure without one shows its own caption.
- title: Monte Carlo and importance sampling
  slides:
    - [The running example, eq-claims, "An insurer is ruined if its claims add up to more than its capital."]
    - [Why plain Monte Carlo fails, eq-plain-error, "An error of 10% takes about $100/p$ calls."]
    - [An interval needs enough failures, fig-coverage]
    - [Sample elsewhere and correct by a weight, eq-estimator, "The estimate is unbiased for any proposal that covers the event."]
    - [The best proposal needs the answer, prop-zero-variance]
    - [Three proposals for one event, fig-three-proposals]
    - ["How many points really count?", eq-effective-size, "It is $N$ for equal weights, and 1 after a collapse."]
    - [Insure against a poor proposal, prop-defensive]
- title: Exponential tilting
  slides:
    - [Make large values likelier, eq-tilt, "Choose the tilt so that the rare value becomes the mean."]
    - [A tilted sample, fig-tilt]
    - [The ratio depends on the sum alone, eq-tilted-ratio, "Two points with the same sum have the same weight, in any dimension."]
    - ["What counts as efficient?", def-bounded-error]
    - [Sums, thm-tilting]
    - [Random walks, thm-siegmund]
    - [Where it breaks with two ways to fail, fig-two-sides]
    - [Where it breaks with heavy tails, fig-big-jump]
    - [The best tilt depends on the state, prop-doob]
    - [Two queues in a row, fig-tandem]
- title: FORM and SORM
  slides:
    - [First map the inputs to normal space, prop-normal-space]
    - [The most likely way to fail, def-design-point]
    - [Replace the event by a half-space, eq-form, "There is no random number here, and no error bar."]
    - [The tangent and the parabola, fig-design-point]
    - [The HL-RF iteration, eq-hlrf, "Move to the nearest point at which the tangent reaches the threshold."]
    - [When the search does not settle, fig-line-search]
    - [Correct for the curvature, prop-breitung]
    - [Check by sampling, fig-lines]
- title: Subset simulation
  slides:
    - [A small probability is a product of large ones, eq-splitting, "Each event $A_t$ lies within the one before, and the last is ours."]
    - [The cost if the points were independent, eq-ideal-splitting, "The calls grow like $(\\log p)^2$, and not like $1/p$."]
    - [A move that works in any dimension, eq-pcn, "Shrink the point, and add noise to make up the variance."]
    - [Why the move is right, prop-chain]
    - [The algorithm, alg-subset]
    - [One run, fig-subsets]
    - [An error bar from the lines of descent, eq-lines-of-descent, "Here $c_i$ is the share of the final failures that descend from point $i$."]
    - [Where it breaks, fig-subsets-misled]
- title: Variance reduction and the sample size
  slides:
    - [Subtract what you already know, eq-control, "The control variate $C$ resembles the weight $w$, and its mean is known."]
    - [What a control variate gains, prop-control]
    - [Give each part its share of the points, prop-strata]
    - [Even points, fig-point-sets]
    - [Even points without bias, prop-random-shift]
    - [Three rates of convergence, fig-rates]
    - [A divergence sets the sample size, prop-sample-size]
    - [The collapse in high dimension, fig-collapse]
- title: Learning a proposal
  slides:
    - ["Which Gaussian is best?", prop-moment-matching]
    - [Approach the event level by level, alg-cross-entropy]
    - [Cross-entropy in the plane, fig-ce-ellipses]
    - [Cross-entropy in high dimension, fig-ce-spectrum]
    - [A smooth path to the event, fig-tempering]
    - [The Metropolis–Hastings rule, eq-metropolis, "The unknown factor of the target cancels."]
    - [Move the points along the path, alg-smc]
    - [The methods side by side, fig-side-by-side]
- title: The optimal projection
  slides:
    - [Fit only a few directions, eq-family, "Across these directions, the variance stays at 1."]
    - [Rank the eigenvalues, def-ell-order]
    - [The function ℓ, fig-ell]
    - [The theorem, thm-projection]
    - [Small variances matter most, fig-small]
    - [The algorithm, alg-projection]
    - ["How many directions?", alg-rank]
    - [When the mean is the best direction, thm-mean]
- title: Five test cases
  slides:
    - [The half-space, fig-linear-spectrum]
    - [Estimates for the half-space, fig-linear-estimates]
    - [The parabola, fig-parabola-spectrum]
    - [Estimates for the parabola, fig-parabola-estimates]
    - [The banana, fig-banana-estimates]
    - [The portfolio, fig-portfolio-estimates]
    - [The Asian option, fig-asian-estimates]
    - [A narrow Gaussian has an infinite variance, prop-infinite-variance]
    - [An error that never settles, fig-running-cov]
- title: Without an oracle
  slides:
    - [Points from a Markov chain, fig-autocorrelation]
    - [Directions from gradients, fig-gradients]
    - ["What should efficiency mean?", def-efficiency]
    - [Cross-entropy with exact moments, alg-ce-deterministic]
    - [The levels, fig-ce-levels]
    - [Ideal proposals are efficient, thm-ideal]
    - [Learned proposals need enough points, thm-learned]
- title: Why a full covariance costs n² points
  slides:
    - [The divergence as a sum over eigenvalues, lem-psi]
    - [When a proposal is efficient, prop-sufficient]
    - [The error of the fitted mean, lem-mean]
    - [The quadratic threshold, prop-wishart]
    - [The threshold in an experiment, fig-transition]
    - [How the sample must grow, fig-ce-growth]
    - [When the probability vanishes, thm-vanishing]
- title: Your own model
  slides:
    - [A surrogate gives a chance of failure, eq-surrogate, "It predicts the score as $\\hat s$, with a standard deviation $\\hat\\sigma$."]
    - [Trust it and then correct it, eq-correction, "Only the second term needs real calls."]
    - [Evaluate a few of many points, eq-screened, "Point $i$ has the weight $L_i$, and is among the evaluated points $K$ with the chance $\\chi_i$."]
    - [The correction removes the bias, prop-screening]
    - [Two-phase sampling, fig-screening]
    - [Fewer calls than inputs, fig-relevance]
    - [Gradients show the direction, prop-mean-gradient]
    - [A direction without the noise of a sample, fig-gradient-direction]
    - [Keep a way back to the inputs' own density, prop-bounded-weights]
- title: Systems and limits
  slides:
    - [Many ways to fail, fig-union]
    - [Draw from each mode in turn, eq-mode-mixture, "Each $g_j$ changes only the coordinate along the direction $u_j$ of its own mode."]
    - [The variance is bounded, thm-union]
    - [A mode that the output hides, fig-exploration]
    - [Every interval rests on an assumption, prop-needle]
    - [From a probability to a design, fig-rbdo]
