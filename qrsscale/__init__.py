"""Find the heartbeats in unannotated ECG archives, and rank QRS detectors on them."""
