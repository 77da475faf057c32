"""The path formulation: sampled paths, lineage trees and the variational principle."""
