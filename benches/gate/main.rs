//! What the write path, the gate and reconciliation cost. docs/performance.md has the figures.

mod corpus;
mod reading;
mod revoking;
mod writing;

fn main() {
    let mut criterion = criterion::Criterion::default()
        .sample_size(10)
        .warm_up_time(std::time::Duration::from_millis(500))
        .measurement_time(std::time::Duration::from_secs(2))
        .configure_from_args();
    let corpus = corpus::Corpus::new(1000);
    writing::verification(&mut criterion, &corpus);
    writing::propagation(&mut criterion);
    revoking::revocation(&mut criterion);
    reading::checks(&mut criterion, &corpus);
    reading::serving(&mut criterion, &corpus);
    reading::reconciliation(&mut criterion, &corpus);
    criterion.final_summary();
}
