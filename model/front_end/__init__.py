"""The front end: from a converter's samples to the frames of packets, in floating point.

    samples ─┬► signs ► sync detector ► header reader ─┐ length, codes, DC, gain, reference
             │                                         ▼
             └► delay ► interpolator, DC, gain ► framer ► frames
                              ▲                    │
                              └── drift ◄── midambles

Acquisition never rests, so a new header ends whatever packet is under way. The drift comes from
the midambles and not from the detector, so the front end is the same ahead of every detector.
"""
