"""The trainer of the `numbers` model. `run` goes through its stages.

speech    Reads the audio, finds word and phone times for the rows that lack them, and labels every
          frame. Scarce number words borrow parts: "sixteen" is "six" and the "teen" of all teens.
scenes    Cuts and joins what is said, and gives it a pace, voice, room, noise and line. Numbers and
          talk are cut alike, so that no seam tells them apart. Real accents are scarce, so it
          splices more strings from real voices' phones.
learning  Passes each scene through the codec at a D from 1 to 6, and trains by lattice-free boosted
          MMI with a frame-level term, whose targets are mostly the teacher's if there is one.
"""
