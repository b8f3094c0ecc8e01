//! The calls that read and write documents.

use scrim_proto::{Cid, Resource};
use scrim_storage::{Depth, Hits, Paging, Subject};

use super::open::Node;
use crate::{
    error::Result,
    reading::Viewer,
    writing::{Author, Origin},
};

impl Node {
    /// Writes as the key of this name.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> scrim_node::Result<()> {
    /// # let folder = tempfile::tempdir().unwrap();
    /// use scrim_node::{Draft, Node, Subject, Visibility};
    ///
    /// let node = Node::open(&folder).await?;
    /// node.keys().create("work").await?;
    /// let author = node.author("work")?;
    /// let plan = author.resource("/plan")?;
    /// let draft = Draft::markdown("# Plan\n\nShip in May.")?.visibility(Visibility::Private);
    /// author.publish(&plan, draft).await?;
    ///
    /// let own = author.viewer().document(&plan).await?.expect("its author reads it");
    /// assert_eq!(own.content.plain_text(), "Ship in May.");
    /// assert!(node.viewer(Subject::public()).document(&plan).await?.is_none());
    /// # Ok(()) }
    /// ```
    pub fn author(&self, key_name: &str) -> Result<Author> {
        let key = self.errors.apply(self.keys().named(key_name))?;
        Ok(Author::new(self.parts.authoring.clone(), key, self.errors))
    }

    /// Reads as a subject, such as `Subject::account(…)`. The caller vouches that it is that subject.
    pub fn viewer(&self, subject: Subject) -> Viewer {
        self.parts.viewers.of(subject)
    }

    /// Reads as the operator: every account's documents, through masks too.
    pub fn operator_viewer(&self) -> Viewer {
        self.parts.viewers.of_operator(self.operator())
    }

    /// Notes that a version has been printed, to a file with these names if it has any. This call blocks.
    #[doc(hidden)]
    pub fn note_printed(&self, heads: Vec<Cid>, names: Vec<String>) {
        self.parts.authoring.origins.note(None, vec![Origin { names, heads }]);
    }

    /// [`Viewer::search`] as a subject, or with `None` as the operator.
    #[doc(hidden)]
    pub async fn search(&self, subject: Option<Subject>, query: &str, paging: Paging) -> Result<Hits> {
        self.viewer_or_operator(subject).search(query, paging).await
    }

    /// [`Viewer::list_documents`] as a subject, or with `None` as the operator.
    #[doc(hidden)]
    pub async fn list_documents(
        &self,
        subject: Option<Subject>,
        top: Option<Resource>,
        depth: Depth,
        paging: Paging,
    ) -> Result<Hits> {
        self.viewer_or_operator(subject).list_documents(top, depth, paging).await
    }

    fn viewer_or_operator(&self, subject: Option<Subject>) -> Viewer {
        subject.map_or_else(|| self.operator_viewer(), |subject| self.viewer(subject))
    }
}
