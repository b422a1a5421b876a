"""What the derivations for finite and for unbounded chains both say."""

RUNS = (
    "Let {} be the rate at which a clock starts afresh in a state. During one run the other moves form "
    "a Markov chain, so the time in each state is given by the clock's transform at that chain's rates."
)
BALANCE = "The fresh starts in each state are those to which earlier runs lead, by a ring or by being cut short."
FOLLOW = (
    "they are linear in each transform, and give the balance equations for every exponential law"
)
